"""Shows a web page of the session, such as Gradio's, to whoever has the token.

Modal's tunnel is public and passes bytes as they are. So the head of each request is read and checked here, and all
else is copied, which lets streams and WebSockets through.
"""

import contextlib
import hmac
import http.client
import secrets
import socket
import socketserver
import threading
from collections.abc import Callable
from http import HTTPStatus
from io import BufferedIOBase
from urllib.parse import urlsplit

import processes
import psutil

COOKIE = "__Host-m-gpux"
MAX_LINE_BYTES = 65536
# For a stranger, who may connect and say nothing.
HEAD_SECONDS = 30
MAX_STRANGERS = 128
CHUNK_BYTES = 65536


class Pages:
    def __init__(self, on_visit: Callable[[], None]) -> None:
        self.token = secrets.token_hex(24)
        self.on_visit = on_visit
        self.strangers = threading.BoundedSemaphore(MAX_STRANGERS)
        self._ports: set[int] = set()

    def show(self, port: int, listen: str) -> None:
        """Makes what answers on `port` of this machine reachable at `listen`, which is HOST:PORT."""
        host, outer_port = listen.rsplit(":", 1)
        self._ports.add(port)
        threading.Thread(target=Gate(self, port, (host, int(outer_port))).serve_forever, daemon=True).start()

    def servers(self) -> set[psutil.Process]:
        """The processes that serve the pages, with those that started them and those that they started."""
        found: set[psutil.Process] = set()
        for process in processes.descendants() if self._ports else []:
            with contextlib.suppress(psutil.Error, OSError):
                listening = (each for each in process.net_connections("tcp") if each.status == psutil.CONN_LISTEN)
                if any(each.laddr.port in self._ports for each in listening):
                    found.update([process, *process.parents(), *process.children(recursive=True)])
        return found


class Gate(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True
    request_queue_size = MAX_STRANGERS

    def __init__(self, pages: Pages, port: int, address: tuple[str, int]) -> None:
        super().__init__(address, Visit)
        self.pages = pages
        self.port = port


class Request:
    def __init__(self, source: BufferedIOBase, token: str) -> None:
        """Raises ValueError at the end of the connection, or if what comes is not HTTP."""
        self.method, target, self.version = source.readline(MAX_LINE_BYTES).decode("latin-1").split()
        self.headers = http.client.parse_headers(source)
        path, _, query = target.partition("?")
        fields = [field for field in query.split("&") if not same(field, f"token={token}")]
        self.has_link = len(fields) < len(query.split("&"))
        self.target = (f"{path}?{'&'.join(fields)}" if fields else path) if self.has_link else target
        cookies = ";".join(self.headers.get_all("Cookie", [])).split(";")
        # A browser would also send the cookie on behalf of another of Modal's tunnels.
        origin = self.headers["Origin"]
        is_own = origin is None or urlsplit(origin).netloc == self.headers["Host"]
        self.has_cookie = is_own and any(same(cookie.strip(), f"{COOKIE}={token}") for cookie in cookies)

    def head(self) -> bytes:
        del self.headers["X-Forwarded-Proto"]
        fields = [f"{name}: {value}" for name, value in self.headers.items()]
        lines = [f"{self.method} {self.target} {self.version}", *fields, "X-Forwarded-Proto: https", "", ""]
        return "\r\n".join(lines).encode("latin-1")


class Visit(socketserver.StreamRequestHandler):
    server: Gate
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(OSError, ValueError, http.client.HTTPException):
            if not (request := self.first_request()):
                return
            try:
                page = socket.create_connection(("localhost", self.server.port))
            except OSError:
                notice = f"Nothing answers on port {self.server.port} of the session yet."
                return self.answer(HTTPStatus.SERVICE_UNAVAILABLE, notice, {"X-Mgpux-Page": "waiting"})
            with page:
                page.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self.forward_requests, args=(request, page), daemon=True).start()
                try:
                    while data := page.recv(CHUNK_BYTES):
                        self.wfile.write(data)
                finally:
                    # This also ends the other thread's read, which closing `rfile` waits for.
                    self.connection.shutdown(socket.SHUT_RDWR)

    def first_request(self) -> Request | None:
        strangers = self.server.pages.strangers
        if not strangers.acquire(blocking=False):
            return None
        try:
            self.connection.settimeout(HEAD_SECONDS)
            request = self.next_request()
            self.connection.settimeout(None)
            return request
        finally:
            strangers.release()

    def next_request(self) -> Request | None:
        """None if it has been answered here."""
        pages = self.server.pages
        request = Request(self.rfile, pages.token)
        if not request.has_link and not request.has_cookie:
            self.answer(HTTPStatus.FORBIDDEN, "Open the whole link that m-gpux printed.", {})
        elif request.has_link and request.headers["Sec-Fetch-Mode"] == "navigate":
            cookie = f"{COOKIE}={pages.token}; Path=/; Secure; HttpOnly; SameSite=Lax"
            # With a second slash, the address would lead to another site.
            location = "/" + request.target.lstrip("/\\")
            self.answer(HTTPStatus.SEE_OTHER, "", {"Set-Cookie": cookie, "Location": location})
        else:
            # A browser sends this for what a person opens, and not for what an open tab asks by itself.
            if "Sec-Fetch-User" in request.headers:
                pages.on_visit()
            return request
        return None

    def forward_requests(self, request: Request | None, page: socket.socket) -> None:
        with contextlib.suppress(OSError, ValueError, http.client.HTTPException):
            while request:
                page.sendall(request.head())
                is_endless = "Upgrade" in request.headers or "Transfer-Encoding" in request.headers
                left = float("inf") if is_endless else int(request.headers["Content-Length"] or 0)
                while left > 0 and (data := self.rfile.read1(int(min(left, CHUNK_BYTES)))):
                    page.sendall(data)
                    left -= len(data)
                request = self.next_request()
        with contextlib.suppress(OSError):
            page.shutdown(socket.SHUT_RDWR)

    def answer(self, status: HTTPStatus, text: str, headers: dict[str, str]) -> None:
        fields = {"Content-Type": "text/plain", "Content-Length": len(text), "Connection": "close", **headers}
        lines = [f"HTTP/1.1 {status.value} {status.phrase}", *(f"{name}: {value}" for name, value in fields.items())]
        self.wfile.write("\r\n".join([*lines, "Cache-Control: no-store", "", text]).encode("latin-1"))


def same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())
