"""Points the thrust of a vehicle that can be steered only while it spins, as a quadrotor on three rotors.

Such a vehicle has no torque toward its dead rotor, and must wait for that side to come round. A feedback law
cannot wait, so this one is predictive. With the wanted thrust axis n in body axes, the rate w and the rotors'
torque t,

    dn/dt   = n x w
    J dw/dt = t + C w - w x J w
    dt/dt   = (the ordered torque - t) / lag

C is what the rotors' own momentum and the air add. It can be as large as the last term, so it is fitted.
On the way into its spin the vehicle leans by 80 degrees, so no one linear model will do. The equations are
linearised anew along each plan.
"""

import numpy as np
from scipy.linalg import expm

from gacore.airframe_model import AirframeModel
from gacore.algebra import Bivector, Vector, norm
from gacore.damaged_allocation import Array, bounded_least_squares

_STEPS = 12
_STEP = 0.07
"""Seconds."""
_WIDEST_TURN = 0.7
"""rad in a step, which is shortened for that."""
# The weights, beside 1 for a radian of error.
_RATE = 0.15
"""For a rad/s across the thrust axis."""
_THRUST = 1.0
_CHANGE = 1.0
"""These two are for the vehicle's weight: of the whole thrust's error, and of a rotor's from step to step."""
_REVISION = 0.3
"""Of the way to each new plan's states, by which those that it is linearised about move."""
_SLOWNESS = 1.3
"""Of the rotors' lag in their file. To take them for too quick does more harm."""
_FITTING_TIME = 1.0
"""Seconds."""
_LEAST_FITTED = 0.1
"""(rad/s)^2 s. With less motion than this, C is taken to be small."""
_AXIS, _RATES, _TORQUE = slice(0, 3), slice(3, 6), slice(6, 9)
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1)
"""Summed with a vector's parts, these give the matrix of its cross product."""


class SpinSteering:
    """Keeps the fit of C, the last thrusts, and the states that were planned with them."""

    def __init__(self, airframe: AirframeModel) -> None:
        self._inertia = np.array(airframe.body.inertia)
        self._lag = max(_SLOWNESS * airframe.geometry.lag, 0.01)
        self._weight = airframe.weight
        self._agreement = 0j
        self._motion = 0.0
        self._last: Array | None = None
        """The thrusts, in the vehicle's weight."""
        self._planned = np.zeros((_STEPS, 9))
        """The state after each step of the last plans."""

    def fit(self, rate: Bivector, unexplained: Bivector, step: float) -> None:
        """Take in the torque (N m) that the rigid body and the rotors' thrusts do not explain."""
        kept = 1.0 - step / _FITTING_TIME
        self._agreement = self._agreement * kept + _across(rate).conjugate() * _across(unexplained) * step
        self._motion = self._motion * kept + abs(_across(rate)) ** 2 * step

    def thrusts(
        self,
        axes: tuple[Vector, Vector],
        rate: Bivector,
        torque: Bivector,
        thrust: float,
        effects: Array,
        bounds: tuple[Array, Array],
    ) -> Array:
        """Each rotor's (N), for a whole `thrust`. `torque` is the rotors' present one.

        `axes` are the thrust axis and the wanted one, in body axes. `effects` has the force and the torque of
        a newton from each rotor, and `bounds` their least and most thrusts.
        """
        axis, wanted_axis = np.array(axes)
        count = effects.shape[1]
        step = _STEP / max(norm(rate) * _STEP / _WIDEST_TURN, 1.0)
        course = self._predict(np.array([*wanted_axis, *rate, *torque]), effects[3:] * self._weight, step)
        weights = np.zeros((6, 9))
        weights[:3, _AXIS] = np.eye(3)
        weights[3:, _RATES] = _RATE * (np.eye(3) - np.outer(axis, axis))
        costs = weights @ course
        costs[:, :3, -1] -= axis
        costs = costs.reshape(-1, _STEPS * count + 1)

        changes = _CHANGE * (np.eye(_STEPS * count) - np.eye(_STEPS * count, k=-count))
        before = np.zeros(_STEPS * count)
        before[:count] = 0.0 if self._last is None else _CHANGE * self._last
        changes[:count] *= self._last is not None
        plan = bounded_least_squares(
            np.vstack([costs[:, :-1], np.kron(np.eye(_STEPS), -_THRUST * effects[2]), changes]),
            np.concatenate([-costs[:, -1], np.full(_STEPS, _THRUST * thrust / self._weight), before]),
            *(np.tile(bound / self._weight, _STEPS) for bound in bounds),
        )
        self._planned += (course @ [*plan, 1.0] - self._planned) * (1.0 if self._last is None else _REVISION)
        self._last = plan[:count]
        return self._last * self._weight

    def _predict(self, state: Array, torques: Array, step: float) -> Array:
        """For each step, the matrix from a plan with a 1 appended to the state that follows.

        `torques` has each rotor's, for a thrust of the vehicle's weight.
        """
        inertia, count = self._inertia, torques.shape[1]
        if self._last is None:
            self._planned = np.tile(state, (_STEPS, 1))
        middles = (np.vstack([state, self._planned[:-1]]) + self._planned) / 2.0
        axes, rates = middles[:, _AXIS], middles[:, _RATES]
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        by_axis, by_rate, by_momentum = np.tensordot([axes, rates, rates * inertia], _CROSS, 1)
        fitted = self._agreement / (self._motion + _LEAST_FITTED)
        damping = min(fitted.real, 0.0)

        # The columns are for the state, the thrusts and a 1.
        slopes = np.zeros((_STEPS, 10 + count, 10 + count))
        slopes[:, _AXIS, _AXIS] = -by_rate
        slopes[:, _AXIS, _RATES] = by_axis
        slopes[:, _AXIS, -1:] = by_rate @ axes[..., None]
        slopes[:, _RATES, _RATES] = by_momentum - by_rate * inertia
        slopes[:, 3:5, 3:5] += [[damping, -fitted.imag], [fitted.imag, damping]]
        slopes[:, _RATES, _TORQUE] = np.eye(3)
        slopes[:, _RATES, -1:] = -by_momentum @ rates[..., None]
        slopes[:, _RATES] /= inertia[:, None]
        slopes[:, _TORQUE, 6:-1] = np.hstack([-np.eye(3), torques]) / self._lag

        course = np.zeros((_STEPS + 1, 9, _STEPS * count + 1))
        course[0, :, -1] = state
        for index, onward in enumerate(expm(slopes * step)[:, :9]):
            after = course[index + 1]
            after[:] = onward[:, :9] @ course[index]
            after[:, index * count : (index + 1) * count] = onward[:, 9:-1]
            after[:, -1] += onward[:, -1]
        return course[1:]


def _across(value: Bivector) -> complex:
    return complex(value.e23, value.e31)
