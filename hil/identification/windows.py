"""Cuts flights into short stretches on one time grid, and filters them to the band that is fitted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from gacore import STANDARD_GRAVITY
from hil.errors import InputError
from hil.identification.airborne import airborne
from hil.identification.sources import LOWEST_RATE
from hil.identification.streams import LogStreams, sample_rate
from hil.telemetry.report.ulog_reader import Array, Signal

STEP = 0.01
LENGTH = 2.4
"""Of the fitted part of a window (s)."""
_LEAD_IN, _TAIL = 0.8, 0.2
"""The rotors' and the servo's states settle in the first, and the filter reaches into the second."""
_GROUND_MARGIN = 3.0
_HALF_WIDTH = 0.12
_MOST, _FEWEST = 48, 6
_GRID = np.arange(round((_LEAD_IN + LENGTH + _TAIL) / STEP)) * STEP - _LEAD_IN
FITTED_TIMES = np.arange(0.0, LENGTH - STEP, 0.04)
_PHASE = np.clip((_GRID - FITTED_TIMES[:, None]) / _HALF_WIDTH, -1.0, 1.0) * np.pi / 2.0
SMOOTH: Array = np.cos(_PHASE) ** 4 / np.sum(np.cos(_PHASE[0]) ** 4)
"""From the grid to the fitted times: a low-pass with half the amplitude at 5.5 Hz, and no delay."""
_SLOPE: Array = SMOOTH * np.tan(_PHASE) * 2.0 * np.pi / _HALF_WIDTH
"""The same filter of the derivative. No measurement is ever differenced."""


class FlightWindows(NamedTuple):
    """Stretches of flight. Each array is by window, then by rotor or axis, then by time."""

    flight: NDArray[np.int64]
    start: Array
    """In the log's time (s)."""
    throttles: Array
    tilt: Array
    tilt_is_timed: NDArray[np.bool_]
    """The command was logged often enough to tell the servo's speed."""
    rate: Array
    velocity: Array
    north: Array
    east: Array
    """These four are in body axes."""
    measured: Array
    """Specific force and angular acceleration, at the fitted times."""

    def take(self, chosen: NDArray[np.int64] | NDArray[np.bool_]) -> "FlightWindows":
        return FlightWindows._make(field[chosen] for field in self)


def cut_windows(flights: Sequence[LogStreams]) -> FlightWindows:
    """The liveliest stretches in the air, in the order of time."""
    parts = [part for index, flight in enumerate(flights) if (part := _cut(flight, index)) is not None]
    if (count := sum(len(part.start) for part in parts)) < _FEWEST:
        raise InputError(
            f"the logs hold {count * LENGTH:.0f} s of unbroken flight clear of the ground with a known "
            f"tilt, and a fit needs {_FEWEST * LENGTH:.0f} s. Fly `hil run excite`, and give its run folder"
        )
    windows = FlightWindows._make(np.concatenate(fields) for fields in zip(*parts, strict=True))
    # Each kind of motion has its turn to pick, so that a long hover or one busy axis crowds out nothing.
    speed = np.linalg.norm(windows.velocity, axis=1).mean(axis=1)
    motions = [*windows.measured[:, 2:].std(axis=2).T, windows.tilt[:, 0].std(axis=1), speed]
    ranks = np.min([np.argsort(np.argsort(-motion)) for motion in motions], axis=0)
    return windows.take(np.sort(np.argsort(ranks, kind="stable")[:_MOST]))


def _cut(flight: LogStreams, index: int) -> FlightWindows | None:
    has_accelerometer = sample_rate(flight.force) >= 0.95 * LOWEST_RATE
    sensed = flight.force if has_accelerometer else flight.velocity
    if not (flight.throttles and flight.rate and sensed):
        return None
    starts = _starts(flight, flight.throttles)
    for signal in (flight.throttles, flight.rate, sensed):
        starts = starts[_unbroken(signal, starts[:, None] + _GRID, 0.06)]
    if flight.attitude:
        starts = starts[_unbroken(flight.attitude, starts[:, None] + _GRID, 0.5)]
    if not len(starts):
        return None
    times = starts[:, None] + _GRID
    to_body = _attitudes(flight.attitude, times.ravel()) if flight.attitude else None

    def in_body(vectors: Array) -> Array:
        """Zero without an attitude, which leaves the air out of the fit."""
        full = np.broadcast_to(vectors, (len(times), 3, len(_GRID)))
        if to_body is None:
            return np.zeros(full.shape)
        turned = to_body.apply(full.transpose(0, 2, 1).reshape(-1, 3).copy(), inverse=True)
        return np.ascontiguousarray(turned.reshape(*times.shape, 3).transpose(0, 2, 1))

    north, east, down = np.eye(3)[:, :, None]
    velocity = _averaged(flight.velocity, times) if flight.velocity else np.zeros((len(times), 3, len(_GRID)))
    if has_accelerometer:
        force = _averaged(sensed, times)
    else:
        force = in_body(np.gradient(velocity, STEP, axis=2) - STANDARD_GRAVITY * down)
    rate, throttles = _averaged(flight.rate, times), _averaged(flight.throttles, times)
    tilt = _averaged(flight.tilt, times) if flight.tilt else np.zeros((len(times), flight.hinges, len(_GRID)))
    timed = sample_rate(flight.tilt) >= 0.95 * LOWEST_RATE
    windows = FlightWindows(
        np.full(len(times), index),
        starts,
        throttles,
        tilt,
        np.full(len(times), timed),
        rate,
        in_body(velocity),
        in_body(north),
        in_body(east),
        np.concatenate([force @ SMOOTH.T, rate @ _SLOPE.T], axis=1),
    )
    flying = (np.abs(throttles.mean(axis=2)).min(axis=1) > 0.05) & (
        np.abs(windows.measured[:, :3]).max(axis=(1, 2)) < 80
    )
    return windows.take(flying & (timed | (np.ptp(tilt[:, 0], axis=1) < 0.005)))


def _starts(flight: LogStreams, throttles: Signal) -> Array:
    time = throttles.time
    # A pilot may cut the throttle for a moment in the air.
    driven = np.nan_to_num(throttles.values).any(axis=1)
    running = time - np.maximum.accumulate(np.where(driven, time, -np.inf)) < 0.6
    running = airborne(flight, time, running)
    running[1:] &= np.diff(time) < 10.0
    edges = np.flatnonzero(np.diff(running, prepend=False, append=False)).reshape(-1, 2)
    spans = [
        np.arange(time[first] + _GROUND_MARGIN, time[last - 1] - _GROUND_MARGIN - LENGTH, LENGTH)
        for first, last in edges
    ]
    return np.concatenate([np.empty(0), *spans])


def _unbroken(signal: Signal, times: Array, longest_gap: float) -> NDArray[np.bool_]:
    known = np.concatenate([[-np.inf], signal.time[np.isfinite(signal.values).all(axis=1)], [np.inf]])
    gaps = np.concatenate([[0], np.cumsum(np.diff(known) > longest_gap)])
    whole: NDArray[np.bool_] = (
        gaps[np.searchsorted(known, times[:, 0]) - 1] == gaps[np.searchsorted(known, times[:, -1])]
    )
    return whole


def _averaged(signal: Signal, times: Array) -> Array:
    """The mean over each step of the grid, since picking samples would fold vibration into the band."""
    known = np.isfinite(signal.values).all(axis=1)
    time, values = signal.time[known], signal.values[known]
    if sample_rate(signal) < 0.9 / STEP:
        return np.stack([np.interp(times, time, column) for column in values.T], axis=1)
    areas = np.cumsum((values[1:] + values[:-1]) / 2.0 * np.diff(time)[:, None], axis=0)
    first = np.clip(times - STEP / 2.0, time[1], time[-1] - STEP)
    last = first + STEP
    means = [(np.interp(last, time[1:], area) - np.interp(first, time[1:], area)) / STEP for area in areas.T]
    return np.stack(means, axis=1)


def _attitudes(attitude: Signal, times: Array) -> Rotation:
    time, parts = attitude.time, attitude.values.copy()
    flips = np.cumprod(np.where(np.sum(parts[1:] * parts[:-1], axis=1) < 0.0, -1.0, 1.0))
    parts[1:] *= flips[:, None]
    return Rotation.from_quat(np.column_stack([np.interp(times, time, parts[:, i]) for i in (1, 2, 3, 0)]))
