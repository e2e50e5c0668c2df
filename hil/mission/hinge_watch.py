"""Finds a failed servo among hinges that yaw the vehicle, and tells which one it is.

A hinge that is not where its model has it gives a torque about the thrust axis, which the torque observer
shows. A CUSUM test on that detects the failure.

For each hinge, the torque and the push along that hinge's own direction each imply an error of its angle. A
stuck hinge's error mirrors the motion that its model has. The hinge in which that holds best is named.
"""

import math

import numpy as np

from gacore import ControlStep, Observation
from gacore.airframe import mounts_of
from gacore.hinge_allocation import trim
from gacore.layout import FORWARD, RIGHT, YAW, Array, rotor_effects
from hil.scenario import Vehicle

_TOLERATED_ERROR = math.radians(10.0)
"""rad of one hinge that the torque may stand for, from the air and from unequal motors."""
_TOLERATED_OFFSET = math.radians(2.0)
"""rad more for each hinge, since their offsets and play may add up."""
_CUSUM_THRESHOLD = math.radians(1.5)
"""rad s of one hinge's error beyond that."""
_MEMORY = 0.5
"""Seconds. Over longer times the wind, and what PX4's integrator adds to all hinges, blur the evidence."""
_LONGEST_STEP = 0.05
"""Seconds. A longer gap between two control steps adds no more evidence than this."""


class HingeWatch:
    """Follows the control steps. On a vehicle whose hinges do not yaw it finds nothing."""

    def __init__(self, vehicle: Vehicle, twist_bandwidth: float) -> None:
        """`twist_bandwidth` (rad/s) is the torque observer's about the thrust axis."""
        airframe = vehicle.airframe()
        rotors = airframe.rotors
        weight = airframe.body.mass * airframe.body.gravity
        self._shares = np.array(vehicle.hinge_shares())
        self._is_watching = twist_bandwidth > 0.0 and bool(self._shares[:, 2].any())
        self._bandwidth = twist_bandwidth
        self._mass = airframe.body.mass
        mounts = mounts_of(rotors)
        turning = np.cross(np.array(mounts.hinges), -np.array(mounts.axes))
        by_rotor = rotor_effects(np.array(rotors.positions), turning, np.array(rotors.reaction))
        by_rotor = by_rotor * np.array(trim(rotors, weight).thrusts)
        by_hinge = np.array([by_rotor[:, list(hinge.rotors)].sum(axis=1) for hinge in vehicle.hinge_models()])
        self._effects = by_hinge[:, [FORWARD, RIGHT, YAW]]
        """For each hinge, what a radian adds in a hover: the force forward and right, and the yaw torque."""
        self._torque_per_error = float(np.abs(self._effects[:, 2]).max())
        self._time = math.inf
        self._lagging: Array | None = None
        """The residual's three parts and then the modelled angles, all as late as the torque observer is."""
        self._usual = np.zeros(0)
        self._agreement = np.zeros(len(self._shares))
        self._motion = np.zeros(len(self._shares))
        self._doubt = 0.0

    def follow(self, step: ControlStep) -> int | None:
        """Take in a control step. Returns the index of the hinge that has failed, if one has."""
        if not self._is_watching:
            return None
        seen = step.observation
        span = min(max(seen.time - self._time, 0.0), _LONGEST_STEP)
        self._time = seen.time
        self._correlate(seen, span)
        tolerated = _TOLERATED_ERROR + _TOLERATED_OFFSET * len(self._shares)
        self._doubt = max(
            self._doubt + (abs(seen.torque.e12) / self._torque_per_error - tolerated) * span, 0.0
        )
        if self._doubt < _CUSUM_THRESHOLD:
            return None
        return int(np.argmax(self._agreement / np.sqrt(self._motion + 1e-12)))

    def _correlate(self, seen: Observation, span: float) -> None:
        push = np.array((~seen.state.attitude).rotate(seen.push.value)[:2]) * self._mass
        explained = self._shares[:, 0] @ self._effects[:, :2] * seen.tilt_error  # by the Kalman filter
        modelled = self._shares @ np.array(seen.hinges) - self._shares[:, 0] * seen.tilt_error
        now = np.concatenate([push + explained, [seen.torque.e12], modelled])
        if self._lagging is None:
            self._lagging = now
            self._usual = now.copy()
        self._lagging -= (now - self._lagging) * math.expm1(-self._bandwidth * span)
        self._lagging[2] = seen.torque.e12
        change = self._lagging - self._usual
        self._usual += change * (span / _MEMORY)
        pushes = self._effects[:, :2]
        by_push = pushes @ change[:2] / np.maximum((pushes**2).sum(axis=1), 1e-12)
        by_torque = change[2] * self._effects[:, 2] / self._torque_per_error**2
        moved = change[3:]
        self._agreement += (-(by_push + by_torque) * moved - self._agreement / _MEMORY) * span
        self._motion += (moved**2 - self._motion / _MEMORY) * span
