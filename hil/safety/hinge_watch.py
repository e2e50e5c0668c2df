"""Finds a failed servo among hinges that yaw the vehicle, and tells which one it is.

A hinge that is not where its model has it gives a torque about the thrust axis, which the torque observer
shows. A CUSUM test on that detects the failure.

For each hinge, the torque and the push along that hinge's own direction each imply an error of its angle. A
stuck hinge's error mirrors the motion that its model has. The hinge in which that holds best is named.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore import E3, ZERO_VECTOR, Observation, Tilts, Vector, dot
from gacore.airframe_model import AirframeModel
from gacore.elementary import expm1
from gacore.geometry import torque_per_thrust
from gacore.hinge_allocation import trim
from gacore.jit import Items, Slots, jitable
from gacore.limits import clamp

NO_HINGE = -1
_TOLERATED_ERROR = math.radians(10.0)
"""rad of one hinge that the torque may stand for, from the air and from unequal motors."""
_TOLERATED_OFFSET = math.radians(2.0)
"""rad more for each hinge, since their offsets and play may add up."""
_CUSUM_THRESHOLD = math.radians(1.5)
"""rad s of one hinge's error beyond that."""
_MEMORY = 0.5
"""Seconds. Over longer times the wind, and what PX4's integrator adds to all hinges, blur the evidence."""
_STEEPEST = math.cos(math.radians(45.0))
"""Of the fuselage's lean. Beyond it an error of a free hinge gives hardly any yaw."""
_LONGEST_STEP = 0.05
"""Seconds. A longer gap between two control steps adds no more evidence than this."""


class _Signature(NamedTuple):
    """How one hinge is moved, and how an error of it shows."""

    share: Tilts
    angle_per_residual: Vector
    """rad, for each part of a residual: a push forward and right (m/s2), and a yaw torque (N m)."""


class HingeWatch(NamedTuple):
    """What the watch knows of a vehicle. Where no hinge yaws it has none, and finds nothing."""

    hinges: Items[_Signature]
    bandwidth: float = 0.0
    """The torque observer's, about the thrust axis (rad/s)."""
    torque_per_error: float = 0.0
    """N m for a radian of the strongest hinge."""
    push_per_tilt: Vector = ZERO_VECTOR
    """m/s2 for a radian of the forward tilt."""


class _Correlation(NamedTuple):
    lagging: float
    """The hinge's modelled angle, as late as the torque observer is."""
    usual: float
    """The recent mean of that."""
    agreement: float
    motion: float


class HingeEvidence(NamedTuple):
    """What the watch remembers."""

    hinges: Slots[_Correlation]
    time: float = math.inf
    lagging: Vector = ZERO_VECTOR
    usual: Vector = ZERO_VECTOR
    """These two are as a hinge's, for the residual."""
    doubt: float = 0.0


def hinge_watch_for(airframe: AirframeModel, twist_bandwidth: float) -> HingeWatch:
    """`twist_bandwidth` (rad/s) is the torque observer's about the thrust axis."""
    geometry = airframe.geometry
    if not (twist_bandwidth > 0.0 and geometry.served.twist):
        return HingeWatch(Items.of([], _Signature(Tilts(), ZERO_VECTOR)))
    pushes = [ZERO_VECTOR] * len(geometry.hinges)
    torques = [0.0] * len(geometry.hinges)
    for rotor, thrust in zip(geometry.rotors, trim(geometry, airframe.weight).thrusts, strict=True):
        if any(rotor.onward):
            pushes[rotor.hinge] -= Vector(rotor.onward.x, rotor.onward.y, 0.0) * (thrust / airframe.body.mass)
            torques[rotor.hinge] += torque_per_thrust(rotor, rotor.onward).e12 * thrust
    strongest = max(map(abs, torques))
    signatures = Items(
        _Signature(hinge.share, push / max(dot(push, push), 1e-12) + Vector(0.0, 0.0, torque / strongest**2))
        for hinge, push, torque in zip(geometry.hinges, pushes, torques, strict=True)
    )
    forward = (push * hinge.share.forward for hinge, push in zip(geometry.hinges, pushes, strict=True))
    return HingeWatch(signatures, twist_bandwidth, strongest, sum(forward, ZERO_VECTOR))


def no_evidence(watch: HingeWatch) -> HingeEvidence:
    nothing = _Correlation(0.0, 0.0, 0.0, 0.0)
    return HingeEvidence(Slots.of([nothing] * len(watch.hinges), nothing))


@jitable
def follow_hinges(
    watch: HingeWatch, evidence: HingeEvidence, seen: Observation, free_angles: Sequence[float]
) -> HingeEvidence:
    """Take in what a control step has seen, and where it has sent hinges that are free."""
    are_free = len(free_angles) > 0
    if len(watch.hinges) == 0 or (are_free and seen.state.attitude.rotate(E3).z < _STEEPEST):
        return evidence
    span = clamp(seen.time - evidence.time, 0.0, _LONGEST_STEP)
    is_first = evidence.time == math.inf
    fresh = 1.0 if is_first else -expm1(-watch.bandwidth * span)
    forgotten = 1.0 if is_first else span / _MEMORY

    # What the Kalman filter has explained by an error of the forward tilt is put back.
    push = (~seen.state.attitude).rotate(seen.push.value) + watch.push_per_tilt * seen.tilt_error
    lagging = evidence.lagging + (push - evidence.lagging) * fresh
    lagging = Vector(lagging.x, lagging.y, seen.torque.e12)
    change = lagging - evidence.usual
    for index in range(len(watch.hinges)):
        share, angle_per_residual = watch.hinges[index]
        angle, usual, agreement, motion = evidence.hinges[index]
        modelled = (
            free_angles[index] if are_free else dot(share, seen.hinges) - share.forward * seen.tilt_error
        )
        angle += (modelled - angle) * fresh
        moved = angle - usual
        agreement -= (dot(angle_per_residual, change) * moved + agreement / _MEMORY) * span
        motion += (moved * moved - motion / _MEMORY) * span
        evidence.hinges[index] = _Correlation(angle, usual + moved * forgotten, agreement, motion)

    tolerated = _TOLERATED_ERROR + _TOLERATED_OFFSET * len(watch.hinges)
    doubt = max(evidence.doubt + (abs(seen.torque.e12) / watch.torque_per_error - tolerated) * span, 0.0)
    return HingeEvidence(evidence.hinges, seen.time, lagging, evidence.usual + change * forgotten, doubt)


@jitable
def failed_hinge(evidence: HingeEvidence) -> int:
    """Its index, or `NO_HINGE`."""
    failed = NO_HINGE
    if evidence.doubt >= _CUSUM_THRESHOLD:
        best = -math.inf
        for index in range(len(evidence.hinges)):
            fit = evidence.hinges[index].agreement / math.sqrt(evidence.hinges[index].motion + 1e-12)
            if fit > best:
                best, failed = fit, index
    return failed
