"""A database's URL, as users type it. Its password is in no text that is made from it."""

import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from cga_service.model.errors import InputError

FORM = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE#STUDY"

# SQLAlchemy's spelling names a driver after a plus, and Optuna's users have such URLs at hand.
_URL = re.compile(
    r"postgres(?:ql)?(?:\+\w+)?://(?:(?P<user>[^:@/?#]*)(?::(?P<password>[^@/?#]*))?@)?"
    r"(?P<hosts>[^@/?#]*)(?P<database>/[^@?#]*)?(?:\?(?P<query>[^@#]*))?(?:#(?P<study>[^@#]*))?",
    re.IGNORECASE,
)
_HOST = re.compile(r"(?P<name>\[[\w:.%]+\]|[\w.%-]*)(?::\d{0,5})?")
_THIS_MACHINE = re.compile(r"|localhost|127(\.\d+){3}|\[?::1\]?|[/@].*", re.IGNORECASE)
# libpq's keys that hold no secret. Any other may be a password's, misspelt, or a part of one.
_PUBLIC_KEY = re.compile(
    r"host(addr)?|port|dbname|user|options|service|passfile|(fallback_)?application_name"
    r"|(connect|tcp_user)_timeout|keepalives(_idle|_interval|_count)?|client_encoding"
    r"|ssl(mode|negotiation|cert|certmode|key|rootcert|crl|crldir|sni|compression)?"
    r"|(ssl_)?m(in|ax)_protocol_version|require(_auth|peer|ssl)|channel_binding|krbsrvname"
    r"|gss(encmode|lib|delegation)|target_session_attrs|load_balance_hosts"
    r"|oauth_(issuer|client_id|scope)"
)
_MISPLACED_PASSWORD = re.compile(r"[?&;,/\s](ssl)?(pass(word|wd)?|pwd)\s*=", re.IGNORECASE)


@dataclass(frozen=True)
class DatabaseUrl:
    for_driver: str = field(repr=False)
    shown: str
    """Without the password, and without the study."""
    database: str
    is_on_this_machine: bool
    """Whether the host is loopback or a socket, which on another machine is another database."""
    has_secret_key: bool
    """If so, what follows the `#` may be the rest of a password, as in `?password=a#b`."""

    @classmethod
    def parse(cls, text: str) -> tuple[Self, str | None]:
        """The database, and the study's name if one follows it.

        A refusal quotes none of the text, as in a malformed URL any part may be the password.
        """
        if not (match := _URL.fullmatch(text.strip())) or not text.strip().isprintable():
            raise malformed()
        hosts = [_HOST.fullmatch(host) for host in match["hosts"].split(",")]
        pairs = [part.partition("=") for part in (match["query"] or "").split("&") if part]
        if not (all(hosts) and all(equals for _, equals, _ in pairs)):
            raise malformed()
        user, password = match["user"] or "", match["password"]
        place = f"{match['hosts']}{match['database'] or ''}"

        def url(login: str, parameters: list[tuple[str, str, str]]) -> str:
            query = "&".join(map("".join, parameters))
            return f"postgresql://{login}{'@' * bool(login)}{place}{'?' * bool(query)}{query}"

        public = [pair for pair in pairs if _PUBLIC_KEY.fullmatch(unquote(pair[0]))]
        if any(
            map(
                _MISPLACED_PASSWORD.search,
                [user, place, match["study"] or "", *(p[2] for p in public)],
            )
        ):
            raise malformed()
        names = [value for key, _, value in pairs if key in ("host", "hostaddr")]
        names = names or [host["name"] for host in hosts if host]
        parsed = cls(
            url(f"{user}:{password}" if password else user, pairs),
            url(user, public),
            unquote(match["database"] or "").removeprefix("/") or unquote(user),
            any(_THIS_MACHINE.fullmatch(unquote(name)) for name in names),
            len(public) < len(pairs),
        )
        return parsed, unquote(match["study"] or "") or None

    def of_study(self, name: str) -> str:
        """What to show as that study's place. With the password put back, it opens the study."""
        escaped = (quote(c) if c in "%#@" or not c.isprintable() else c for c in name)
        return f"{self.shown}#{''.join(escaped)}"


def malformed() -> InputError:
    return InputError(
        f"a database's URL has the form {FORM}, and may have libpq's ?KEY=VALUE before the #",
        remedy="within a part, write @ as %40, / as %2F, ? as %3F, # as %23 and % as %25",
    )
