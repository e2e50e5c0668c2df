"""The process that serves the live page. It only reads: no request reaches the runner."""

import contextlib
import json
import os
import re
import secrets
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from hil.processes import Note, RunnerEnd
from hil.telemetry.live_page.history import FlightHistory
from hil.telemetry.report.page import VEHICLE_SCRIPT, page_text

_MOST_NOTES = 3000
_LOADING_TIME = 5.0
"""Seconds for which a page that was opened just before the end is waited for."""
_NEWS = re.compile(r"/news\?samples=(\d{1,12})&messages=(\d{1,12})")
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:; connect-src 'self'; frame-ancestors 'none'"
)


class _Server(ThreadingHTTPServer):
    flight: FlightHistory
    page: bytes
    run: str
    """Tells this run from a later one on the same port."""
    awaiting_end: list[threading.Thread]
    pages_served: list[float]
    """When each was. Each then asks for the end, once its script runs."""

    def handle_error(self, *_: Any) -> None:
        """A browser that leaves in mid-answer is no news."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10.0
    """Seconds for which a stuck browser keeps its thread."""

    def do_GET(self) -> None:
        if not self._is_from_our_page():
            self.send_error(HTTPStatus.FORBIDDEN, "Only the page itself may ask, on this computer")
        elif self.path == "/":
            self.server.pages_served.append(time.monotonic())
            self._answer("text/html", self.server.page)
        elif had := _NEWS.fullmatch(self.path):
            self._tell(self.server.flight.news(int(had[1]), int(had[2])))
        elif self.path == "/end":
            self.server.awaiting_end.append(threading.current_thread())
            self.server.flight.ended.wait()
            self._tell(self.server.flight.ending())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _is_from_our_page(self) -> bool:
        """Another site shows in the Origin, or in the Host if it has pointed its name at loopback.

        The port is left open, since an SSH tunnel may change it.
        """
        host = self.headers.get("Host", "")
        is_local = re.fullmatch(r"(127\.0\.0\.1|localhost)(:\d+)?", host) is not None
        return is_local and self.headers.get("Origin", f"http://{host}") == f"http://{host}"

    def _tell(self, news: Note) -> None:
        self._answer("application/json", json.dumps(news | {"run": self.server.run}).encode())

    def _answer(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        pass


def main() -> None:
    runner = RunnerEnd()
    settings = runner.settings
    try:
        server = _Server(("127.0.0.1", settings["port"]), _Handler)
    except OSError as error:
        runner.refuse(f"--live-port: cannot listen on {settings['port']}: {error.strerror}")
        return
    server.flight = flight = FlightHistory(settings["has_hinges"])
    server.run, server.awaiting_end, server.pages_served = secrets.token_hex(4), [], []
    scripts = [VEHICLE_SCRIPT, Path(__file__).with_name("live.js")]
    server.page = page_text(settings["title"], scripts, settings | {"run": server.run}).encode(
        errors="replace"
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    runner.accept(url=f"http://127.0.0.1:{server.server_port}/")
    with contextlib.suppress(AttributeError):  # Windows has none
        os.nice(10)
    while not flight.ended.is_set():
        is_last = not runner.is_alive
        time.sleep(0.02)
        for note in runner.receive(_MOST_NOTES):
            flight.take(note)
        if is_last:
            flight.ended.set()
    served = server.pages_served
    while len(server.awaiting_end) < len(served) and time.monotonic() < served[-1] + _LOADING_TIME:
        time.sleep(0.02)
    for thread in server.awaiting_end:
        thread.join(_Handler.timeout)


if __name__ == "__main__":
    main()
