"""The pages, live and read-only, on loopback."""

import hashlib
import os
import socketserver
import threading
import time
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any
from urllib.parse import unquote_to_bytes

from cga_service.model.errors import Error, NotFoundError, UnavailableError
from cga_service.report.campaign import read_campaign, results_file
from cga_service.report.history import History
from cga_service.report.pages import Page, campaign_page, error_page, folder_page, study_page
from cga_service.study.reader import ReadOnlyStudy

_HOSTS = ("127.0.0.1", "localhost", "[::1]")
_REST = 19  # times as long as an update's CPU time, so that updates take 5% of a core
_VIEWS_KEPT = 8
_LONGEST_REST = 30.0


@dataclass
class _View:
    page: Page
    history: History | None
    stamp: object
    fresh_until: float


class Site:
    """The pages of a store, a folder of stores or a campaign. Any number of tabs cost as one."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._views: dict[Path, _View] = {}
        self._lock = threading.Lock()
        if not root.is_dir():  # refuse a wrong file now, on the command line
            if results_file(root):
                read_campaign(root)
            else:
                ReadOnlyStudy(root).close()

    def page(self, address: str) -> Page:
        name = os.fsdecode(unquote_to_bytes(address.removeprefix("/")))
        path = self._root if not name else next((p for p in self._stores() if p.name == name), None)
        if path is None:
            raise NotFoundError("there is no such study here")
        with self._lock:
            view = self._views.pop(path, None)
            if view is None or time.monotonic() >= view.fresh_until:
                view = self._look(path, view)
            self._views[path] = view
            if len(self._views) > _VIEWS_KEPT:
                del self._views[next(iter(self._views))]
            return view.page

    def _stores(self) -> list[Path]:
        return sorted(self._root.glob("*.cga"))

    def _look(self, path: Path, last: _View | None) -> _View:
        began = time.thread_time()
        history, stamp = None, object()
        if results := results_file(path):
            stamp = results.exists() and results.stat().st_mtime_ns
            same = last and last.stamp == stamp
            page = last.page if last and same else campaign_page(read_campaign(results))
        elif path.is_dir():
            page = folder_page(path, self._stores())
        else:
            # Opened for each look: a reader that stayed would keep a finished study's log open.
            with ReadOnlyStudy(path) as study:
                history = last.history if last else None
                if not (history and history.belongs_to(study)):
                    history, last = History(study.problem), None
                stamp = (status := study.status()), study.live, study.options
                same = last and last.stamp == stamp and not status.running
                page = last.page if last and same else study_page(study, history)
        rest = min(_REST * (time.thread_time() - began), _LONGEST_REST) if last else 0.0
        return _View(page, history, stamp, time.monotonic() + rest)


class Dashboard(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # on Windows it would let two servers share a port

    def __init__(self, root: Path, port: int) -> None:
        self.site = Site(root)
        try:
            super().__init__((_HOSTS[0], port), _Handler)
        except OSError as error:
            message = f"cannot listen on port {port}: {error.strerror}; choose another with --port"
            raise UnavailableError(message) from None

    @property
    def url(self) -> str:
        return f"http://{_HOSTS[0]}:{self.server_address[1]}/"


class _Handler(BaseHTTPRequestHandler):
    server: Dashboard
    timeout = 60

    def handle(self) -> None:
        try:
            super().handle()
        except ConnectionError:
            return  # the tab was closed

    def do_GET(self) -> None:
        # Another site can point its own name at this address, but cannot forge this header.
        host = self.headers.get("Host", "").lower()
        if host not in _HOSTS and host.rpartition(":")[0] not in _HOSTS:
            self.send_error(HTTPStatus.FORBIDDEN, explain="Open the dashboard as localhost")
            return
        address, _, query = self.path.partition("?")
        status = HTTPStatus.OK
        try:
            page = self.server.site.page(address)
        except (Error, OSError) as error:
            page = error_page(str(error))
            if query != "body":
                missing = isinstance(error, NotFoundError)
                status = HTTPStatus.NOT_FOUND if missing else HTTPStatus.SERVICE_UNAVAILABLE
        self._send(status, page.body if query == "body" else page.document(live=True))

    def _send(self, status: HTTPStatus, text: str) -> None:
        body = text.encode("utf-8", "backslashreplace")
        tag = f'"{hashlib.sha256(body).hexdigest()[:24]}"'
        unchanged = self.headers.get("If-None-Match") == tag
        self.send_response(HTTPStatus.NOT_MODIFIED if unchanged else status)
        self.send_header("ETag", tag)
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Type", "text/html; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        if not unchanged:
            self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """A line for each poll would fill the terminal."""
