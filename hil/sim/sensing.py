"""A model of the errors of PX4's estimate, for direct mode, which has no estimator.

The estimator is taken as a second-order complementary filter. It integrates the accelerometer, and is pulled
toward the fixes. Its errors in position p and velocity v follow

    dp/dt = v + 2 zeta w (fix - p)
    dv/dt = the accelerometer's noise and vibration + gravity leaking through the lean's error + w^2 (fix - p)

The lean's error is a first-order Gauss-Markov process, and the fixes' error is low-passed white noise.
"""

import math
from typing import NamedTuple

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, State, Vector, dual, rotation
from gacore.jit import jitable
from hil.plant.sensors import STEP
from hil.scenario.world import Sensors

STATE_PERIOD = 0.008
"""Seconds between two states from PX4 SITL."""
STATE_AGE = 0.004
"""Seconds by which a state is older than the step that it comes in."""
_HIDDEN_DELAY = 0.004
"""Seconds that PX4's sampling and its threads add, and that no round trip shows."""
_HIDDEN_SHARE = 0.03
"""Of the link's delay. Near its limit a flight passes or fails by chance, and this makes it fail."""
_FILTER_FREQUENCY = 3.0
"""rad/s: w above."""
_FILTER_DAMPING = 0.7
"""zeta above."""
_FIX_PERIOD = 0.1
"""Seconds between two GPS fixes."""
_POSE_PERIOD = 0.01
"""Seconds between two poses from motion capture."""
_OUTPUT_LAG = 0.25
"""Seconds: the time constant with which PX4 lets corrections into its output."""
_GYRO_FILTER = 0.5
"""The share of the vibration that PX4's averaging and its filter's second pole leave."""
_LEAN_ERROR = 0.004
"""rad: the standard deviation of the attitude's error."""
_LEAN_CORRELATION = 1.0
"""Seconds."""
_GRAVITY = 9.8
"""m/s2."""


class Sensing(NamedTuple):
    """The standard deviations of one step's noises."""

    gyro: float
    accelerometer: float
    position: float


class SensingDraws(NamedTuple):
    """One step's standard normal numbers."""

    gyro: Bivector = ZERO_BIVECTOR
    accelerometer: Vector = ZERO_VECTOR
    position: Vector = ZERO_VECTOR
    attitude: Vector = ZERO_VECTOR


class Errors(NamedTuple):
    """The estimate less the truth. The attitude's is in world axes."""

    position: Vector = ZERO_VECTOR
    velocity: Vector = ZERO_VECTOR
    attitude: Vector = ZERO_VECTOR
    rate: Bivector = ZERO_BIVECTOR
    fix: Vector = ZERO_VECTOR
    """The fixes' own error, after the filter through which PX4 lets corrections into its output."""


def hidden_delay(link_delay: float) -> float:
    """Seconds by which an order acts later than the controller is told."""
    return _HIDDEN_DELAY + _HIDDEN_SHARE * link_delay


def sensing_for(sensors: Sensors, step: float) -> Sensing:
    noise, period = (
        (sensors.mocap_noise, _POSE_PERIOD) if sensors.is_mocap else (sensors.gps_position_noise, _FIX_PERIOD)
    )
    return Sensing(
        sensors.gyro_noise,
        sensors.accelerometer_noise * math.sqrt(STEP / step),
        noise * math.sqrt(period / step),
    )


@jitable
def step_errors(
    sensing: Sensing, errors: Errors, draws: SensingDraws, shake: Vector, gyro_shake: Bivector, step: float
) -> Errors:
    """The errors a step later. `shake` is the accelerometer's vibration, in world axes."""
    lean = errors.attitude * (1.0 - step / _LEAN_CORRELATION)
    lean = lean + draws.attitude * (_LEAN_ERROR * math.sqrt(2.0 * step / _LEAN_CORRELATION))
    felt = draws.accelerometer * sensing.accelerometer + shake + Vector(-lean.y, lean.x, 0.0) * _GRAVITY
    fix = errors.fix + (draws.position * sensing.position - errors.fix) * (step / _OUTPUT_LAG)
    innovation = fix - errors.position
    return Errors(
        errors.position + (errors.velocity + innovation * (2.0 * _FILTER_DAMPING * _FILTER_FREQUENCY)) * step,
        errors.velocity + (felt + innovation * _FILTER_FREQUENCY**2) * step,
        lean,
        draws.gyro * sensing.gyro + gyro_shake * _GYRO_FILTER,
        fix,
    )


@jitable
def estimate(state: State, errors: Errors) -> State:
    attitude = rotation(dual(errors.attitude)) * state.attitude
    return State(
        state.position + errors.position, state.velocity + errors.velocity, attitude, state.rate + errors.rate
    )
