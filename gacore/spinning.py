"""Points the thrust of a vehicle that can be steered only while it spins, as a quadrotor on three rotors.

Such a vehicle has no torque toward its dead rotor, and must wait for that side to come round. A feedback law
cannot wait, so this one is predictive. Vectors across the thrust axis are complex numbers, roll + i pitch.
With the spin r, the error e of the thrust axis, the rate w and the rotors' torque t,

    de/dt   = w - i r e
    J dw/dt = (i (Jz - J) r + c) w + t
    dt/dt   = (the ordered torque - t) / lag

c is what the rotors' own momentum and the air add. It can be as large as the other term, so it is fitted.
"""

import math

import numpy as np
from scipy.linalg import expm, toeplitz

from gacore.airframe_model import AirframeModel
from gacore.algebra import Bivector
from gacore.damaged_allocation import Array, bounded_least_squares

_STEPS = 12
_STEP = 0.07
"""Seconds."""
_WIDEST_TURN = 0.7
"""rad of the spin in a step, which is shortened for that."""
# The weights, beside 1 for a radian of error.
_RATE = 0.1
"""For a rad/s."""
_THRUST = 1.0
_CHANGE = 1.0
"""These two are for the vehicle's weight: of the whole thrust's error, and of a rotor's from step to step."""
_SLOWNESS = 1.3
"""Of the rotors' lag in their file. To take them for too quick does more harm."""
_SPIN_AHEAD = 2.0
"""rad/s that the spin may gain until the middle of the horizon."""
_FITTING_TIME = 1.0
"""Seconds."""
_LEAST_FITTED = 0.1
"""(rad/s)^2 s. With less motion than this, c is taken to be small."""


class SpinSteering:
    """Keeps the fit of c, and the last thrusts."""

    def __init__(self, airframe: AirframeModel) -> None:
        inertia = airframe.body.inertia
        self._inertia = (inertia.e23 + inertia.e31) / 2.0
        self._spin_inertia = inertia.e12
        self._lag = max(_SLOWNESS * airframe.geometry.lag, 0.01)
        self._weight = airframe.weight
        self._agreement = 0j
        self._motion = 0.0
        self._last: Array | None = None

    def fit(self, rate: Bivector, unexplained: Bivector, step: float) -> None:
        """Take in the torque (N m) that the rigid body and the rotors' thrusts do not explain."""
        kept = 1.0 - step / _FITTING_TIME
        self._agreement = self._agreement * kept + _across(rate).conjugate() * _across(unexplained) * step
        self._motion = self._motion * kept + abs(_across(rate)) ** 2 * step

    def thrusts(
        self,
        error: Bivector,
        rate: Bivector,
        torque: Bivector,
        wanted_spin: float,
        thrust: float,
        effects: Array,
        bounds: tuple[Array, Array],
    ) -> Array:
        """Each rotor's (N), for a whole `thrust`. `torque` is the rotors' present one.

        `effects` has the force and the torque of a newton from each, and `bounds` their least and most.
        """
        lacking = max(abs(wanted_spin) - abs(rate.e12), 0.0)
        spin = rate.e12 + math.copysign(min(lacking, _SPIN_AHEAD), wanted_spin)
        fitted = self._agreement / (self._motion + _LEAST_FITTED)
        precession = (1j * (self._spin_inertia - self._inertia) * spin + fitted) / self._inertia
        slopes = np.zeros((4, 4), complex)
        slopes[0, :2] = -1j * spin, 1.0
        slopes[1, 1:3] = complex(min(precession.real, 0.0), precession.imag), 1.0 / self._inertia
        slopes[2, 2:] = -1.0 / self._lag, 1.0 / self._lag
        onward = expm(slopes * _STEP / max(abs(spin) * _STEP / _WIDEST_TURN, 1.0))

        # The first column goes on from now without any order, and the second answers one for a step.
        states = np.zeros((_STEPS, 3, 2), complex)
        states[0, :, 0] = onward[:3, :3] @ [_across(error), _across(rate), _across(torque)]
        states[0, :, 1] = onward[:3, 3]
        for step in range(1, _STEPS):
            states[step] = onward[:3, :3] @ states[step - 1]
        costs = states[:, :2] * np.array([[1.0], [_RATE]])
        by_torque = np.vstack([toeplitz(costs[:, part, 1], np.zeros(_STEPS)) for part in range(2)])
        by_thrusts = np.kron(by_torque, (effects[3] + 1j * effects[4]) * self._weight)
        unordered = costs[:, :, 0].T.ravel()

        count = effects.shape[1]
        changes = _CHANGE * (np.eye(_STEPS * count) - np.eye(_STEPS * count, k=-count))
        before = np.zeros(_STEPS * count)
        before[:count] = _CHANGE * (bounds[0] if self._last is None else self._last) / self._weight
        changes[:count] *= self._last is not None
        found = bounded_least_squares(
            np.vstack(
                [by_thrusts.real, by_thrusts.imag, np.kron(np.eye(_STEPS), -_THRUST * effects[2]), changes]
            ),
            np.concatenate(
                [-unordered.real, -unordered.imag, np.full(_STEPS, _THRUST * thrust / self._weight), before]
            ),
            *(np.tile(bound / self._weight, _STEPS) for bound in bounds),
        )
        self._last = found[:count] * self._weight
        return self._last


def _across(value: Bivector) -> complex:
    return complex(value.e23, value.e31)
