"""A lasting oscillation of the heading, too slow to count as shake. docs/margins.md defines the figure."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Array = NDArray[np.float64]

SLOWEST = 0.3
"""Hz. Anything slower is a drift, which the heading's RMS error shows."""
_WINDOW, _HOP, _WINDOWS_IN_A_ROW = 5.0, 1.0, 5
"""Seconds, seconds between two, and how many must show the oscillation. It has then lasted nine seconds."""
_RESOLUTION = 0.04
"""Hz."""


class Hunting(NamedTuple):
    """An oscillation."""

    amplitude: float
    """rad."""
    frequency: float
    """Hz."""


def worst_hunting(
    error: Array, asked_rates: Array, judged: NDArray[np.bool_], period: float, fastest: float
) -> Hunting | None:
    """The largest in a heading's error (rad), up to `fastest` (Hz). None if too little is judged.

    It is the highest peak of what the spectra of successive windows all have. A knock is in only
    some of them, and the skirt of a slower drift has no peak. The course may force an oscillation: as
    much as its `asked_rates` (rad/s, a row for each axis) swing the vehicle by does not count.
    """
    length, hop = round(_WINDOW / period), max(round(_HOP / period), 1)
    span = length + hop * (_WINDOWS_IN_A_ROW - 1)
    if length < 3 or span > len(error):
        return None
    is_judged = sliding_window_view(judged, span)[::hop].all(axis=1)
    if not is_judged.any():
        return None
    windows = sliding_window_view(np.vstack([error, asked_rates]), length, axis=1)[:, ::hop]
    frequencies, waves = _waves(length, round(period, 6), fastest)
    own, *asked = np.abs((windows - windows.mean(axis=2, keepdims=True)) @ waves)
    spectra = np.maximum(own - np.linalg.norm(asked, axis=0) / (2.0 * np.pi * frequencies), 0.0)
    amplitudes = sliding_window_view(spectra, _WINDOWS_IN_A_ROW, axis=0)[is_judged].min(axis=-1)
    inner = amplitudes[:, 1:-1]
    peaks = inner * ((inner >= amplitudes[:, :-2]) & (inner >= amplitudes[:, 2:]))
    window, place = np.unravel_index(np.argmax(peaks), peaks.shape)
    return Hunting(float(peaks[window, place]), float(frequencies[place + 1]))


@lru_cache(maxsize=4)
def _waves(length: int, period: float, fastest: float) -> tuple[Array, NDArray[np.complex128]]:
    """The band's frequencies with one more at each end, and a column for each that gives its amplitude."""
    frequencies = np.arange(SLOWEST - _RESOLUTION, fastest + 1.5 * _RESOLUTION, _RESOLUTION)
    taper = np.hanning(length + 2)[1:-1, None]
    phases = 2.0 * np.pi * period * np.outer(np.arange(length), frequencies)
    return frequencies, np.exp(-1j * phases) * taper * (2.0 / taper.sum())
