"""The process that serves the live page. It only reads: no request reaches the runner."""

import contextlib
import itertools
import json
import os
import re
import threading
import time
from collections import deque
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import numpy as np

from hil.processes import Note, RunnerEnd
from hil.telemetry.report.page import VEHICLE_SCRIPT, page_text
from hil.telemetry.shake import SAMPLE_RATE, WINDOW, high_passed

_SAMPLES_KEPT = 3000
"""A minute: what a browser gets that opens the page late."""
_MESSAGES_KEPT = 200
_LAST_CALL = 0.6
"""Seconds for which a page that is open may still fetch the end of the flight."""
_NEWS = re.compile(r"/news\?samples=(\d{1,12})&messages=(\d{1,12})")
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:; connect-src 'self'; frame-ancestors 'none'"
)


class _Recent:
    """The last items of a series. A reader says how many it has had."""

    def __init__(self, most: int) -> None:
        self.count = 0
        self._items: deque[Any] = deque(maxlen=most)

    def add(self, item: Any) -> None:
        self._items.append(item)
        self.count += 1

    def after(self, had: int) -> list[Any]:
        return list(itertools.islice(reversed(self._items), max(self.count - had, 0)))[::-1]


class RecentFlight:
    """What the runner has told of the flight lately. Any thread may use it."""

    def __init__(self) -> None:
        self.has_ended = False
        self.is_watched = False
        self._lock = threading.Lock()
        self._samples = _Recent(_SAMPLES_KEPT)
        self._messages = _Recent(_MESSAGES_KEPT)
        self._phase = "starting"

    def take(self, note: Note) -> None:
        with self._lock:
            if "sample" in note:
                self._samples.add(note["sample"])
                self._phase = note["phase"]
            else:
                self._messages.add(note["message"])

    def news(self, samples_had: int, messages_had: int) -> Note:
        self.is_watched = True
        with self._lock:
            window = self._samples.after(self._samples.count - round(WINDOW * SAMPLE_RATE))
            news = {
                "samples": self._samples.after(samples_had),
                "messages": self._messages.after(messages_had),
                "had": {"samples": self._samples.count, "messages": self._messages.count},
                "phase": self._phase,
                "ended": self.has_ended,
            }
        return news | {"shake": _shake(window)}


def _shake(samples: list[Note]) -> float | None:
    """The RMS of the quick part of the body rate, on the worst axis."""
    states = [sample.get("truth") or sample.get("estimate", {}) for sample in samples]
    if len(states) < SAMPLE_RATE or not all(axis in state for state in states for axis in "pqr"):
        return None
    period = (samples[-1]["timestamp"] - samples[0]["timestamp"]) / (len(samples) - 1)
    if not period > 0.0:
        return None
    quick = high_passed(np.array([[state[axis] for state in states] for axis in "pqr"]), period)
    return float(np.sqrt(np.mean(quick**2, axis=1)).max())


class _Server(ThreadingHTTPServer):
    flight: RecentFlight
    page: bytes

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
            self._answer("text/html", self.server.page)
        elif had := _NEWS.fullmatch(self.path):
            news = self.server.flight.news(int(had[1]), int(had[2]))
            self._answer("application/json", json.dumps(news).encode())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _is_from_our_page(self) -> bool:
        """Another site shows in the Origin, or in the Host if it has pointed its name at loopback.

        The port is left open, since an SSH tunnel may change it.
        """
        host = self.headers.get("Host", "")
        is_local = re.fullmatch(r"(127\.0\.0\.1|localhost)(:\d+)?", host) is not None
        return is_local and self.headers.get("Origin", f"http://{host}") == f"http://{host}"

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
    server.flight = flight = RecentFlight()
    scripts = [VEHICLE_SCRIPT, Path(__file__).with_name("live.js")]
    server.page = page_text(settings["title"], scripts, settings).encode(errors="replace")
    threading.Thread(target=server.serve_forever, daemon=True).start()
    runner.accept(url=f"http://127.0.0.1:{server.server_port}/")
    with contextlib.suppress(AttributeError):  # Windows has none
        os.nice(10)
    while not flight.has_ended:
        is_last = not runner.is_alive
        time.sleep(0.02)
        for note in runner.receive(_SAMPLES_KEPT):
            flight.take(note)
        flight.has_ended = is_last
    time.sleep(_LAST_CALL if flight.is_watched else 0.0)


if __name__ == "__main__":
    main()
