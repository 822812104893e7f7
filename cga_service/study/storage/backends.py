"""From what a user gives as a store to its implementation. A new kind of store is added here."""

import os
import re
from pathlib import Path

from cga_service.model.errors import InputError, NotFoundError, StoreError
from cga_service.study.storage.locations import (
    Patience,
    StoreAddress,
    StoreCollection,
    StoreLocation,
)
from cga_service.study.storage.postgres.url import DatabaseUrl, malformed
from cga_service.study.storage.sqlite.file_format import SIGNATURE
from cga_service.study.storage.sqlite.locations import COMPANIONS, SUFFIX, SqliteFile, SqliteFolder

# One slash too, as that is what a `Path` or a slip leaves of two. One letter is a Windows drive.
_URL_START = re.compile(r"\s*(postgres(ql)?(\+\w+)?:[/\\]|[a-z][\w+.-]+://)", re.IGNORECASE)
# These are refused, as a file's name would show the password.
_OTHER_SPELLING = re.compile(
    r"""\s*(
        jdbc:
        | (\w+=\S+\s+)+password= | password=\S+\s+\w+=  # libpq's keywords
        | [\w.-]{2,}:[^\s/\\]+@[\w.-]+:\d+/  # no scheme
        | postgres(ql)?/+[^\s/:]+:[^\s/]+@  # no colon after the scheme
        | (\w+=)?["']?postgres(ql)?(\+\w+)?:/  # with the name or quotes of an env file's line
    )""",
    re.VERBOSE,
)
_NAMES_LISTED = 20


def is_url(address: object) -> bool:
    """Whether this is meant as a database's URL. If so, it may hold a password: never show it."""
    text = os.fsdecode(address) if isinstance(address, str | os.PathLike) else ""
    return bool(_URL_START.match(text) or _OTHER_SPELLING.match(text))


def locate(address: StoreAddress | StoreLocation, name: str | None = None) -> StoreLocation:
    """The location of one store, which need not exist.

    Args:
        name: The study, if the address is a database's and names none. With neither, the database
            is asked, and must have exactly one.
    """
    if isinstance(address, StoreLocation):
        return address
    if not isinstance(address, str | os.PathLike):
        given = type(address).__name__ if isinstance(address, bytes) else f"{address!r:.80}"
        raise InputError(f"store must be a file's name or a database's URL, not {given}")
    if not is_url(address):
        return SqliteFile(Path(address))
    database, named = _database(address)
    if named and _parse(address)[0].has_secret_key:
        database.names()  # only a login shows that the name is not the password's end
    return database.location(named or name or _only_name(database))


def locate_collection(address: StoreAddress, patience: Patience | None = None) -> StoreCollection:
    """The place of a server's stores, which need not exist."""
    if not is_url(address):
        return SqliteFolder(Path(address))
    database, named = _database(address, patience)
    if named:
        raise InputError("a whole database is needed", place=database, remedy="leave #NAME out")
    return database


def is_collection(address: StoreAddress) -> bool:
    """Whether this is a folder, or a database with no study named."""
    return not _parse(address)[1] if is_url(address) else Path(address).is_dir()


def locate_all(address: StoreAddress) -> list[StoreLocation]:
    """Every store of a collection, which must have one, or else the one store at this address."""
    if not is_collection(address):
        return [locate(address)]
    if is_url(address):
        database = locate_collection(address)
        return list(map(database.location, _names(database)))
    if not (files := SqliteFolder(path := Path(address)).files()):
        raise InputError(f"no store (*{SUFFIX}) is in this folder", place=path.absolute())
    return list(map(SqliteFile, files))


def file_name(location: StoreLocation) -> str:
    """The name of the store's file, or one that a copy of it could have."""
    if location.file:
        return location.file.name
    return re.sub(r'[/\\:*?"<>|]', "-", location.study_name) + SUFFIX


def is_store(address: StoreAddress) -> bool:
    """Whether this is meant as a store, and not as a table or a text. It may yet be damaged."""
    try:
        return is_url(address) or _starts_as_a_store(Path(address))
    except OSError:
        return False


def is_store_content(data: bytes) -> bool:
    """As `is_store`, for a file that has been read."""
    return data.startswith(SIGNATURE)


def belongs_to_a_store(path: Path) -> bool:
    """Whether writing this file could harm a store. If it cannot be read, `OSError`."""
    return is_companion(path) or path.name.lower().endswith(SUFFIX) or _starts_as_a_store(path)


def is_companion(path: Path) -> bool:
    """Whether this is the name of a file that a store keeps beside itself, and removes."""
    stem, _, ending = path.name.rpartition("-")
    if not stem or ending.lower() not in COMPANIONS:
        return False
    return stem.lower().endswith(SUFFIX) or _starts_as_a_store(path.with_name(stem))


def _starts_as_a_store(path: Path) -> bool:
    if not path.is_file():  # a look into a pipe would use up its start
        return False
    with path.open("rb") as file:
        return is_store_content(file.read(len(SIGNATURE)))


def _parse(address: StoreAddress) -> tuple[DatabaseUrl, str | None]:
    if not isinstance(address, str):
        raise malformed().with_remedy("give it as a text, and not as a Path")
    return DatabaseUrl.parse(address)


def _database(
    address: StoreAddress, patience: Patience | None = None
) -> tuple[StoreCollection, str | None]:
    url, name = _parse(address)
    try:
        from cga_service.study.storage.postgres.locations import PostgresDatabase
    except ImportError as error:
        raise StoreError(
            f"PostgreSQL's driver cannot be loaded ({str(error).splitlines()[0]})",
            place=url.shown,
            remedy="install cga-service with its extra `postgresql`",
        ) from None
    return PostgresDatabase(url, patience or Patience()), name


def _names(database: StoreCollection) -> list[str]:
    if not (names := database.names()):
        raise NotFoundError("the database has no study", place=database)
    return names


def _only_name(database: StoreCollection) -> str:
    names = _names(database)
    if len(names) > 1:
        listed = ", ".join(names[:_NAMES_LISTED]) + ", ..." * (len(names) > _NAMES_LISTED)
        raise InputError(
            f"the database has several studies ({listed})",
            place=database,
            remedy="put #NAME after its URL",
        )
    return names[0]
