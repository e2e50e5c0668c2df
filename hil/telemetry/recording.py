"""A run's folder and listeners, from its start to its summary."""

import contextlib
import logging
import platform
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import InputError, WriteError
from hil.files import discard, write_new
from hil.options import RunMode
from hil.scenario.model import Limits
from hil.telemetry.disk import open_stream
from hil.telemetry.feed import Feed, Level
from hil.telemetry.flight_log import FlightLog
from hil.telemetry.mqtt import Publisher, parse_broker
from hil.telemetry.score import Score, missed_limits
from hil.telemetry.shake import ShakeRules
from hil.telemetry.summary import Outcome, Summary
from hil.telemetry.terminal import Terminal
from hil.version import VERSION

_log = logging.getLogger("hil")


class RunLabel(NamedTuple):
    """What was flown, as the log and the summary name it."""

    scenario: str
    controller: str
    seed: int
    mode: RunMode


class Recording:
    """The log, the score, the terminal and MQTT of one run."""

    def __init__(
        self,
        folder: Path,
        label: RunLabel,
        scenario_text: str,
        limits: Limits,
        report: bool,
        feed: Feed,
        rules: ShakeRules,
        log_every: int = 1,
    ) -> None:
        """The log keeps one sample in `log_every`."""
        self.folder, self._label, self._limits, self._report, self._feed = folder, label, limits, report, feed
        self._autopilot = label.mode.traits.autopilot
        self._terminal: Terminal | None = None
        self._publisher: Publisher | None = None
        info: dict[str, str | int] = {
            "sys_name": "ga-hil",
            "ver_hw": self._autopilot,
            "hil_scenario": label.scenario,
            "hil_controller": label.controller,
            "hil_mode": str(label.mode),
            "hil_seed": str(label.seed),
            "hil_versions": _versions(),
        }
        self.other_files: list[Callable[[], None]] = []
        """Each finishes a file of the run, or raises `WriteError`."""
        self._log = FlightLog(
            open_stream(folder / "flight.ulg"),
            info,
            scenario_text,
            lambda time, warning: feed.message(time, Level.WARNING, warning),
            log_every,
        )
        self._score = Score(rules)
        feed.listeners += [self._log, self._score]

    def show_progress(self, duration: float) -> None:
        self._terminal = Terminal(duration)
        self._feed.listeners.append(self._terminal)

    def publish_to(self, url: str) -> None:
        self._publisher = Publisher(parse_broker(url), self._feed)
        self._feed.listeners.append(self._publisher)

    def finish(self, outcome: Outcome, reason: str | None, **details: Any) -> Summary:
        """Close the log and write the summary. A completed flight is judged against its limits here."""
        label, score, statistics = self._label, self._score, self._score.statistics
        figures = score.figures()
        if outcome is Outcome.COMPLETED and (reason := missed_limits(self._limits, figures)):
            outcome = Outcome.LIMITS_MISSED
        has_truth = label.mode.traits.has_truth
        fields: dict[str, Any] = {
            "autopilot": self._autopilot,
            "autopilot_version": None,
            "landed": None,
            "final_mode": None,
            "round_trip_ms": None,
            "link_loss": None,
            "timing_ms": {},
            **figures,
            **details,
        }
        summary = Summary(
            outcome=outcome,
            reason=reason,
            scenario=label.scenario,
            controller=label.controller,
            seed=label.seed,
            mode=str(label.mode),
            wants_attitude=score.wants_attitude,
            scored_against="truth" if has_truth else "estimate",
            scored_from_us=round(statistics.first * 1e6) if statistics.samples else None,
            scored_to_us=round(statistics.last * 1e6) if statistics.samples else None,
            rms_estimator_error_m=score.rms_of_estimator() if has_truth else None,
            rms_estimated_error_m=score.rms_on_estimate(),
            real_time_factor=score.real_time_factor(),
            log_lost_s=0.0,
            folder=self.folder,
            **fields,
        )
        self._log.add_summary(summary.as_json(None))
        self._log.close()
        summary = replace(summary, log_lost_s=round(self._log.lost, 3))
        if self._publisher:
            self._publisher.close(summary.as_json(None))
        self.close()
        errors = []
        own: list[Callable[[], None]] = [partial(self._write_summary, summary), self._write_report]
        for finish in [self._check_log, *self.other_files, *own]:
            try:
                finish()
            except WriteError as error:
                errors.append(str(error))
        self._feed.finished(summary)
        return replace(summary, write_errors=tuple(errors))

    def _check_log(self) -> None:
        if trouble := self._log.trouble:
            path = self.folder / "flight.ulg"
            if self._log.is_empty:
                discard(path)
            raise WriteError(f"cannot write all of {path}: {trouble}")

    def _write_summary(self, summary: Summary) -> None:
        try:
            write_new(self.folder / "summary.json", summary.as_json() + "\n")
        except WriteError as error:
            raise WriteError(f"{error}. It is:\n{summary.as_json(None)}") from None

    def _write_report(self) -> None:
        if not self._report:
            return
        try:
            from hil.telemetry.report.flight_report import write_report
            from hil.telemetry.report.ulog_reader import LogReader

            write_report([LogReader(self.folder / "flight.ulg")], self.folder / "report.html")
        except WriteError:
            raise
        except InputError as error:
            _log.warning("no report: %s", error)
        except ModuleNotFoundError as error:
            _log.warning("no report, as %s is not installed; `hil report` makes it elsewhere", error.name)

    def close(self) -> None:
        self._log.close()
        if self._publisher:
            self._publisher.close()
        if self._terminal:
            self._terminal.close()


def _versions() -> str:
    versions = [f"python {platform.python_version()}", f"ga-hil {VERSION}"]
    for name in ("numpy", "numba", "pymavlink"):
        with contextlib.suppress(PackageNotFoundError):
            versions.append(f"{name} {version(name)}")
    return ", ".join(versions)
