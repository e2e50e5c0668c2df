"""The classical stability margins of a loop's frequency response."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from hil.stability.linear import Array, Complex
from hil.stability.loop import AXES, LoopResponse

GAIN_STANDARD, PHASE_STANDARD = 6.0, 35.0
"""dB and degrees: what a good loop keeps."""
ALL_AXES = "all axes"
_NO_FEEDBACK = 1e-6


class Margins(NamedTuple):
    """How much one loop, or all alike, can change before they are unstable. Zero if they are already."""

    gain_up: float = 0.0
    """dB."""
    gain_down: float = 0.0
    """dB. A cascade with integrators is unstable at a low gain too."""
    phase: float = 0.0
    """Degrees."""
    delay: float = 0.0
    """Seconds, between PX4's rate loop and the rotors."""
    crossover: float = math.nan
    """rad/s, where the phase margin is."""
    phase_crossover: float = math.nan
    """rad/s, at which too much gain oscillates."""

    @property
    def gain(self) -> float:
        return min(self.gain_up, self.gain_down)

    @property
    def share(self) -> float:
        """Of the standard's margins. From 1 on they are kept."""
        return min(self.gain / GAIN_STANDARD, self.phase / PHASE_STANDARD)


def single_loops(response: LoopResponse) -> dict[str, Complex]:
    """Each axis's loop with the others closed. An axis without feedback is left out."""
    sensitivity = np.linalg.inv(np.eye(len(AXES)) + response.matrix)
    loops = {axis: 1.0 / sensitivity[:, index, index] - 1.0 for index, axis in enumerate(AXES)}
    return {axis: loop for axis, loop in loops.items() if np.abs(loop).max() > _NO_FEEDBACK}


def rotor_loops(response: LoopResponse) -> Complex:
    """The matrix of the rotors' four axes, with the sideways loops closed."""
    matrix = response.matrix
    through_servo = matrix[:, :4, 4:] @ np.linalg.solve(np.eye(2) + matrix[:, 4:, 4:], matrix[:, 4:, :4])
    return np.asarray(matrix[:, :4, :4] - through_servo)


def loci_of(response: LoopResponse) -> dict[str, Complex]:
    """The Nyquist curves, as columns: one for each axis, and for `ALL_AXES` one for each eigenvalue."""
    loci = {axis: loop[:, None] for axis, loop in single_loops(response).items()}
    return loci | {ALL_AXES: _characteristic_loci(rotor_loops(response))}


def margins_of(response: LoopResponse) -> dict[str, Margins]:
    """For each axis, and for a change that is the same on all of the rotors' axes."""
    return {
        axis: margins_at_crossings(response.frequencies, curves) if response.is_stable else Margins()
        for axis, curves in loci_of(response).items()
    }


def encircles(frequencies: Array, loops: Complex) -> Complex:
    """Whether each column's loop would be unstable by itself. It serves only to name an axis.

    A stable 1 + L has at its lowest frequency the phase that its slope there implies, and each unstable
    pair of poles adds a turn to that.
    """
    logarithm = np.log(1.0 + loops)
    phase = np.unwrap(logarithm.imag, axis=0)
    slope = (logarithm[1] - logarithm[0]).real / math.log(frequencies[1] / frequencies[0])
    return np.asarray(phase[0] - phase[-1] - slope * math.pi / 2.0 > math.pi)


def _characteristic_loci(matrix: Complex) -> Complex:
    """The eigenvalues, ordered so that each column is an unbroken curve."""
    loci = np.linalg.eigvals(matrix) + 1e-30
    for index in range(1, len(loci)):
        jumps = np.abs(np.log(loci[index] / loci[index - 1][:, None]))
        loci[index] = loci[index, linear_sum_assignment(jumps)[1]]
    return np.asarray(loci, complex)


def margins_at_crossings(frequencies: Array, loci: Complex) -> Margins:
    """The least margins of a stable loop, whose Nyquist curves are the columns of `loci`."""
    gain, phase = 20.0 * np.log10(np.abs(loci)), np.degrees(np.unwrap(np.angle(-loci), axis=0))
    turns = np.floor(phase / 360.0)
    at_half_turn = phase[:-1] - 360.0 * np.maximum(turns[:-1], turns[1:])
    gains, gain_frequencies = _at_crossings(
        turns[:-1] != turns[1:], at_half_turn / -np.diff(phase, axis=0), gain, frequencies
    )
    phases, phase_frequencies = _at_crossings(
        gain[:-1] * gain[1:] < 0.0, gain[:-1] / -np.diff(gain, axis=0), phase, frequencies
    )
    lags = phases % 360.0
    up, phase_crossover = min(
        zip(-gains[gains < 0.0], gain_frequencies[gains < 0.0], strict=True), default=_NEVER
    )
    least, crossover = min(
        zip(np.minimum(lags, 360.0 - lags), phase_frequencies, strict=True), default=_NEVER
    )
    down = gains[gains >= 0.0].min(initial=math.inf)
    delay = (np.radians(lags) / phase_frequencies).min(initial=math.inf)
    return Margins(*map(float, (up, down, least, delay, crossover, phase_crossover)))


_NEVER = (math.inf, math.nan)


def _at_crossings(
    crosses: np.ndarray, share: Array, values: Array, frequencies: Array
) -> tuple[Array, Array]:
    """The values and frequencies that lie `share` of the way along each interval that `crosses`."""
    rows, columns = np.nonzero(crosses)
    share, before = share[rows, columns], values[rows, columns]
    frequency = frequencies[rows] * (frequencies[rows + 1] / frequencies[rows]) ** share
    return before + share * (values[rows + 1, columns] - before), frequency
