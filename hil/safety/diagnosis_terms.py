"""What the diagnosis remembers from state to state, and the units and the gain in which it reckons."""

import math
from typing import NamedTuple

from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Vector
from gacore.geometry import MountedRotor, torque_per_thrust
from gacore.jit import Slots, arithmetic, jitable
from gacore.limits import clamp
from gacore.sector_allocation import NO_EFFECT, Effect
from hil.safety.breaches import NO_BREACH, Breach

SMOOTHING = 0.035
"""Seconds: the residual's low-pass filter."""
MEMORY = 0.3
"""Seconds over which a hinge's gain is averaged, and the squared residual."""
SIGNIFICANT = 6.0
"""The least gain, in squared scatters."""
AS_GOOD = 0.93
"""Of the best gain. A second part that has this much is named too."""


class DiagnosisSetup(NamedTuple):
    """What the diagnosis takes from a vehicle, besides its model."""

    per_scatter: Effect
    """For a newton, or a newton metre, of each part of a load."""
    watches_hinges: bool
    """Some of them yaw the vehicle."""
    needs_kalman: bool
    """Some do not, so the Kalman filter's doubt of a servo counts too."""
    trusts_forces: bool = False
    """Neither a wind nor an intended push is to be expected."""


class MotorEvidence(NamedTuple):
    """For the hypothesis that one motor has lost thrust."""

    thrust: float = 0.0
    """The modelled one (N), smoothed as the residual is."""
    lagging: float = 0.0
    """The same of a motor that is twice as slow as its model."""
    agreement: float = 0.0
    power: float = 0.0
    """These two are m . r and m . m for the loss of all its thrust."""
    doubt: float = 0.0
    """Seconds for which it has been to blame."""


class HingeEvidence(NamedTuple):
    """For the hypotheses about one hinge. Angles are in radians."""

    angle: float = 0.0
    """Where it is if it alone is stuck."""
    angle_with_all: float = 0.0
    stuck_gain: float = 0.0
    reversed_gain: float = 0.0


class Residual(NamedTuple):
    """The residual, and what it is worked out from."""

    time: float = -math.inf
    trusted_from: float = math.inf
    velocity: Vector = ZERO_VECTOR
    rate: Bivector = ZERO_BIVECTOR
    load: Effect = NO_EFFECT
    smoothed: Effect = NO_EFFECT
    usual: Effect = NO_EFFECT
    power: float = 0.0
    """The square of the difference between those two, as it has been of late."""


class Earlier(NamedTuple):
    """The smoothed residual at two earlier moments, `_STEP_TIME` apart."""

    time: float = -math.inf
    """Of the newer one."""
    newer: Effect = NO_EFFECT
    older: Effect = NO_EFFECT
    power: float = 0.0
    """Of late, the square of the change since the older one, and of what a wrong lag could make of it."""


class AllHinges(NamedTuple):
    """For the hypotheses about all hinges together."""

    stuck_gain: float = 0.0
    reversed_gain: float = 0.0
    doubt: float = 0.0


class Diagnosis(NamedTuple):
    """What one state leaves for the next."""

    motors: Slots[MotorEvidence]
    hinges: Slots[HingeEvidence]
    all_hinges: AllHinges = AllHinges()
    residual: Residual = Residual()
    earlier: Earlier = Earlier()
    found: Breach = NO_BREACH
    """What the latest state shows to have failed."""
    has_found: bool = False


@arithmetic
def each_times(first: Effect, second: Effect) -> Effect:
    x, y, z, roll, pitch, yaw = first
    return Effect(
        x * second.x, y * second.y, z * second.z, roll * second.roll, pitch * second.pitch, yaw * second.yaw
    )


@arithmetic
def in_scatters(per_scatter: Effect, force: Vector, torque: Bivector) -> Effect:
    return each_times(Effect(force.x, force.y, force.z, torque.e23, torque.e31, torque.e12), per_scatter)


@jitable
def effect_of(setup: DiagnosisSetup, rotor: MountedRotor, axis: Vector) -> Effect:
    """Of a newton against this axis."""
    return in_scatters(setup.per_scatter, -axis, torque_per_thrust(rotor, axis))


@jitable
def loss_and_gain(agreement: float, power: float) -> tuple[float, float]:
    """The share of its thrust that a motor would have lost, and the gain of that hypothesis."""
    loss = clamp(agreement / (power + 1e-9), 0.0, 1.0)
    return loss, loss * (2.0 * agreement - loss * power)
