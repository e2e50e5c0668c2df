"""A run's folder and listeners, from its start to its summary."""

import contextlib
import logging
import platform
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

from hil.errors import InputError
from hil.options import RunMode
from hil.scenario.model import Limits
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
        try:
            file = (self.folder / "flight.ulg").open("xb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write to {self.folder}: {error.strerror}") from None
        self._log = FlightLog(
            file,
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
        has_truth = label.mode.traits.our_plant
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
        try:
            (self.folder / "summary.json").write_text(summary.as_json() + "\n", encoding="utf-8")
        except OSError as error:
            _log.warning("cannot write summary.json: %s. It is:\n%s", error.strerror, summary.as_json())
        if self._report:
            self._write_report()
        return summary

    def _write_report(self) -> None:
        try:
            from hil.telemetry.report.flight_report import write_report
            from hil.telemetry.report.ulog_reader import LogReader

            write_report([LogReader(self.folder / "flight.ulg")], self.folder / "report.html")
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
