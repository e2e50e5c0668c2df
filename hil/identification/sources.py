"""From the paths that the user gave to flights: two logs of one flight become one."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import correlate

from hil.errors import InputError
from hil.identification.streams import LogStreams, sample_rate
from hil.telemetry.report.ulog_reader import Array, Signal

LOWEST_RATE = 40.0
"""Of the motors and the gyro (Hz)."""
_STEP = 0.004
RAISE_THE_RATE = (
    "Set SDLOG_PROFILE to 25 (default, system identification and high rate), reboot and fly again"
)


def log_files(paths: Sequence[Path]) -> list[Path]:
    """A run folder stands for our log and PX4's in it."""
    files: dict[Path, Path] = {}
    for path in paths:
        found = (
            [*path.glob("flight.ulg"), *sorted(path.glob("px4/log/**/*.ulg"))] if path.is_dir() else [path]
        )
        if not found:
            raise InputError(f"{path} is not a run folder: it has no flight.ulg")
        files |= {file.resolve(): file for file in found}
    return list(files.values())


def pair_logs(logs: Sequence[LogStreams]) -> list[LogStreams]:
    """One entry for each flight."""
    flights = dict(enumerate(logs))
    # Two flights of one scenario can be much alike, so the closest pairs go first.
    pairs = sorted(
        (*match, one, other)
        for one, ours in flights.items()
        for other, theirs in flights.items()
        if ours.is_ours and not theirs.is_ours and (match := _match(ours.rate, theirs.rate))
    )
    joined = []
    for _, shift, one, other in pairs:
        if one in flights and other in flights:
            joined.append(_joined(flights.pop(one), flights.pop(other), shift))
    return [*joined, *flights.values()]


def _match(ours: Signal | None, theirs: Signal | None) -> tuple[float, float] | None:
    """How much two gyros differ, and what to add to our times to get PX4's. None for different flights."""
    if ours is None or theirs is None or min(sample_rate(ours), sample_rate(theirs)) < 5.0:
        return None
    if max(np.ptp(ours.time), np.ptp(theirs.time)) > 14_400.0:  # a damaged time stamp
        return None
    a, b = _evenly(ours), _evenly(theirs)
    agreement = sum(correlate(b[:, axis], a[:, axis], method="fft") for axis in range(3))
    lead = int(np.argmax(agreement)) - (len(a) - 1)
    a, b = a[max(-lead, 0) :], b[max(lead, 0) :]
    count = min(len(a), len(b))
    difference = float(np.sum((a[:count] - b[:count]) ** 2) / max(np.sum(a[:count] ** 2), 1e-12))
    if count * _STEP < 5.0 or difference > 0.01:
        return None
    return difference, float(theirs.time[0] - ours.time[0] + lead * _STEP)


def _evenly(signal: Signal) -> Array:
    values = np.nan_to_num(signal.at(np.arange(signal.time[0], signal.time[-1], _STEP)))
    return np.column_stack([np.convolve(column, np.hanning(51), "same") for column in values.T])


def _joined(ours: LogStreams, theirs: LogStreams, shift: float) -> LogStreams:
    def moved(signal: Signal | None) -> Signal | None:
        return signal and Signal(signal.time + shift, signal.values)

    def best(own: Signal | None, other: Signal | None, enough: float) -> Signal | None:
        return other if sample_rate(other) >= min(enough, sample_rate(own)) else moved(own)

    # On a real vehicle our log has what we asked of the motors, and PX4's what they got.
    throttles = best(ours.throttles, theirs.throttles, LOWEST_RATE)
    return theirs._replace(
        name=f"{ours.name} with {theirs.name}",
        throttles=throttles,
        rate=best(ours.rate, theirs.rate, LOWEST_RATE),
        attitude=best(ours.attitude, theirs.attitude, 15.0),
        velocity=best(ours.velocity, theirs.velocity, 8.0),
        landed=theirs.landed or moved(ours.landed),
        tilt=best(ours.tilt, theirs.tilt, LOWEST_RATE) if ours.px4_moves_hinges else moved(ours.tilt),
        throttles_are_asked=ours.throttles_are_asked and throttles is not theirs.throttles,
    )


def why_unfit(flight: LogStreams) -> str | None:
    """What a flight's logs lack for a fit of the dynamics, and the cure."""
    needs = [
        ("actuator_motors", flight.throttles, LOWEST_RATE),
        ("vehicle_angular_velocity", flight.rate, LOWEST_RATE),
    ]
    if flight.is_ours:
        needs.append(("vehicle_local_position", flight.velocity, LOWEST_RATE))
        needs.append(("vehicle_attitude", flight.attitude, LOWEST_RATE))
    else:
        needs.append(("sensor_combined", flight.force, LOWEST_RATE))
    lacks = [
        f"{topic} is at {rate:.0f} Hz and needs {least:g}" if rate else f"{topic} is missing"
        for topic, signal, least in needs
        if (rate := sample_rate(signal)) < 0.95 * least
    ]
    cure = (
        "Fly `hil run excite`, or any scenario with --set log.rate=250" if flight.is_ours else RAISE_THE_RATE
    )
    return f"{flight.name}: {'; '.join(lacks)}. {cure}" if lacks else None
