"""The web server: one page, and the picture that the page asks for again and again.

A browser pulls, so nothing is ever queued for it. Each connection has a thread, which a slow
browser holds up alone, and the flowgraph never takes a lock of the server's.
"""

import base64
import hashlib
import ipaddress
import re
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any

from .address import Address
from .snapshots import Snapshots

MOST_CONNECTIONS = 64
# A connection that neither sends nor takes anything for this long is closed.
PATIENCE_S = 10
_PAGE = Path(__file__).with_name("page.html").read_bytes()


def _hash_of(tag: bytes) -> str:
    (text,) = re.findall(rb"(?s)<%s>(.*)</%s>" % (tag, tag), _PAGE)
    return f"'sha256-{base64.b64encode(hashlib.sha256(text).digest()).decode()}'"


_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": f"default-src 'none'; script-src {_hash_of(b'script')}; "
    f"style-src {_hash_of(b'style')}; connect-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _Handler(BaseHTTPRequestHandler):
    server: "PageServer"
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", PATIENCE_S, True

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        hosts, origins = self.headers.get_all("Host", []), self.headers.get_all("Origin", [])
        reached_at = self.connection.getsockname()[0]
        if self.server.is_closed:
            self.close_connection = True
        elif len(hosts) != 1 or not self.server.address.is_called(hosts[0], reached_at):
            self.send_error(HTTPStatus.FORBIDDEN, "Foreign Host; use the name given to --serve")
        elif origins not in ([], [f"http://{hosts[0]}"]):
            self.send_error(HTTPStatus.FORBIDDEN, "Foreign Origin")
        elif self.command not in ("GET", "HEAD"):
            self.send_error(HTTPStatus.METHOD_NOT_ALLOWED, "The page is read-only")
        else:
            return True
        return False

    def do_GET(self) -> None:
        path, _, known = self.path.partition("?")
        if path == "/":
            self._send(_PAGE, {"Content-Type": "text/html; charset=utf-8"})
        elif path == "/picture":
            self._send(*self.server.snapshots.newer_than(known))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    do_HEAD = do_GET

    def _send(self, body: bytes, headers: dict[str, str]) -> None:
        self.send_response_only(HTTPStatus.OK)
        for name, value in (_HEADERS | headers | {"Content-Length": str(len(body))}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """The terminal is the radar's."""


class PageServer(socketserver.ThreadingTCPServer):
    """It listens from the start, so that a port that is taken shows before a radio is opened."""

    allow_reuse_address, daemon_threads, block_on_close = True, True, False
    request_queue_size, timeout = MOST_CONNECTIONS, 0.05

    def __init__(self, address: Address, title: str) -> None:
        self.snapshots, self.is_closed = Snapshots(title), False
        self._places = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            super().__init__(tuple(address), _Handler)  # type: ignore[arg-type]
        except (OSError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise ValueError(
                f"cannot listen on {address}: {cause}. Name a free port, and no address or one of "
                "this computer's"
            ) from error
        bound, port = self.socket.getsockname()[:2]
        self.address, ours = address._replace(port=port), ipaddress.ip_address(bound)
        named = Address(socket.gethostname(), port) if ours.is_unspecified else self.address
        self.url = f"http://{named}/"
        self.notice = f"the radar is at {self.url}" + (
            "" if ours.is_loopback else " for anyone who can reach this computer"
        )
        self._thread = threading.Thread(target=self._serve, name="page server", daemon=True)
        self._thread.start()

    def _serve(self) -> None:
        try:
            while not self.is_closed:
                self.handle_request()
                self.snapshots.tick()
        finally:
            self.server_close()

    def close(self) -> None:
        self.is_closed = True
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def verify_request(self, *_: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, *arguments: Any) -> None:
        try:
            super().finish_request(*arguments)
        finally:
            self._places.release()

    def handle_error(self, *arguments: Any) -> None:
        if not isinstance(sys.exc_info()[1], OSError):  # That is a browser that has gone.
            super().handle_error(*arguments)
