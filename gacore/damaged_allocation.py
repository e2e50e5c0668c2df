"""Shares a thrust and a torque among whatever rotors and hinges are left, by bounded least squares.

The weights say what gives way: first the attitude, since the whole force may lean in the body; then the
heading; then the thrust; and last the torque that points the thrust. Each step allocates twice:

    aim     one Gauss-Newton step on the thrusts and the angles together, for the steady torque and the yaw
    share   the thrusts alone, near to the aimed ones, at the angles that the hinges have reached

It is plain NumPy, since only a flight that has lost a part runs it, and every flight would compile it.
"""

import math
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import null_space
from scipy.optimize import nnls

from gacore.airframe_model import AirframeModel
from gacore.damage import Damage, damaged
from gacore.geometry import torque_per_thrust
from gacore.hinge_allocation import exact_hover

Array = NDArray[np.float64]

# The weights, for forces in the vehicle's weight, torques in that times an arm, and angles in radians.
_SWING = 10.0
_THRUST = 3.0
_YAW = 2.0
_YAW_IN_A_SPIN = 0.5
_UPRIGHT = 0.05
_EVEN_THRUSTS = 0.05
_PARKED = 0.005
"""Of a dead motor's order, toward its hover thrust. At a stop it would make PX4's allocator give up yaw."""
_CENTRED_HINGES = 0.03
_HINGE_DAMPING = 0.031
"""Over the root of the step (s). The hinges then come upright in about half a second."""
_TIE = 30.0
"""Of what the route cannot move apart."""
_BOUND = 3000.0

_PROBE = 0.5
"""Of its hover thrust: what a dead motor is still asked for, so that it shows if it was wrongly blamed."""
_HEADROOM = 0.03
"""Of a motor's range. PX4's allocator lowers all motors when one is full, even if that one is dead."""
_TRIM_STEP = 0.1
"""Seconds of the first step in the search for a trim. Each next one is that much longer."""
_WIDEST_TRIM_STEP = 0.2
"""rad."""
_STEERING = 0.01
"""Of the weight times an arm: the least torque in every direction with which a vehicle can be steered."""
_SPINNING_UP = 0.15
"""rad/s2. A smaller one leaves a vehicle turning slowly after a descent of ten seconds."""
_YAWING = 0.3
"""rad/s2. Motors that differ by a few percent give about that."""
_UP = np.array([0.0, 0.0, -1.0])


class Freedom(Enum):
    """What a route to the motors can move."""

    EACH = auto()
    """Each motor and each hinge."""
    SIX_INPUTS = auto()
    """The patterns of PX4's allocator."""
    FOUR_INPUTS = auto()
    """The same without a sideways thrust."""


class Ability(IntEnum):
    """What a damaged vehicle can do, from the worst to the best."""

    FALLS = 0
    MUST_SPIN = 1
    """It has a torque toward some side only by turning that side round."""
    SPINS_UP = 2
    """It can be steered, but not without a yaw."""
    HOVERS = 3


class Given(NamedTuple):
    """What some thrusts give, in the vehicle's weight and that times an arm."""

    up: Array
    """The whole force's direction in body axes."""
    thrust: float
    swing: Array
    yaw: float
    """These two are the torque across that direction, and the torque about it."""


class DamagedAllocator:
    """Keeps the aimed `thrusts` (N) and `angles` (rad) from step to step."""

    def __init__(self, airframe: AirframeModel, freedom: Freedom) -> None:
        geometry = airframe.geometry
        rotors, hinges = geometry.rotors, geometry.hinges
        self._geometry = geometry
        self._weight = airframe.weight
        self._yaw_inertia = airframe.body.inertia.e12
        self._arm = float(np.linalg.norm(geometry.positions, axis=1).mean())
        self._carried = np.array([[rotor.hinge == hinge for hinge in range(len(hinges))] for rotor in rotors])
        self._hover = np.array(exact_hover(airframe))
        self._range = np.array([(rotor.least_thrust, rotor.most_thrust) for rotor in rotors]).T
        self._travel = np.array([[hinge.servo[end] for hinge in hinges] for end in (3, 4)])
        self._speeds = np.array([hinge.servo.max_rate for hinge in hinges])
        self.thrusts = self._hover.copy()
        self.angles = np.zeros(len(hinges))
        self._damage = Damage()
        self._yaw_weight = _YAW
        self.reroute(freedom)

    def reroute(self, freedom: Freedom) -> None:
        self.freedom = freedom
        self.suffer(self._damage)

    def suffer(self, damage: Damage) -> None:
        """Go on with this damage in place of the one before."""
        self._damage = damage
        self.geometry = damaged(self._geometry, damage)
        self._effects = np.array(
            [
                [[*-axis, *(torque_per_thrust(rotor, axis) / self._arm)] for axis in rotor[2:5]]
                for rotor in self.geometry.rotors
            ]
        ).transpose(1, 2, 0)
        """By the axis and its two parts that turn, by the part of the wrench, and by rotor."""
        self._ties = _ties(self._patterns())
        least, most = self._range / self._weight
        dead = np.array([damage.losses.get(index) == 1.0 for index in range(len(most))])
        self._evenness = np.diag(np.where(dead, _PARKED, _EVEN_THRUSTS * most.max() / most))
        self._parked = _PARKED * dead * self._hover / self._weight
        if self.freedom is Freedom.EACH:
            probe = _PROBE * self._hover / self._weight
            self._least, self._most = np.where(dead, probe, least), np.where(dead, probe, most)
        else:
            self._least, self._most = least, most * (1.0 - _HEADROOM)
        self._rest = np.array([damage.stuck.get(index, 0.0) for index in range(len(self.angles))])

    def given(self, thrusts: ArrayLike, angles: Array) -> Given:
        wrench = self._effects_at(angles) @ np.asarray(thrusts) / self._weight
        thrust = math.sqrt(wrench[:3] @ wrench[:3])
        up = wrench[:3] / thrust if thrust > 1e-6 else _UP
        yaw = float(wrench[3:] @ up)
        return Given(up, thrust, wrench[3:] - up * yaw, yaw)

    def aim(self, thrust: float, torque: ArrayLike, step: float, widest: float = math.inf) -> None:
        """Move the aim on by `step` seconds, or `widest` rad, toward a thrust (N) and a torque (N m)."""
        count, angles = len(self.thrusts), self.angles
        turned = self._carried @ angles
        slopes = (self._effects[1] * np.cos(turned) + self._effects[2] * np.sin(turned)) * self.thrusts
        slopes = slopes @ self._carried / self._weight
        up = self.given(self.thrusts, angles).up
        # Hinges are too slow to point the thrust, and a common tilt yaws only by throwing the fuselage about.
        slopes[3:] = np.outer(up, up @ slopes[3:]) * self._geometry.served.twist
        effects = np.hstack([self._effects_at(angles), slopes])
        weights = _weights(up, self._yaw_weight)
        wanted = self._wrench(up * thrust, torque) + slopes @ angles

        damping = _HINGE_DAMPING / math.sqrt(step)
        own = np.zeros((count + len(angles),) * 2)
        own[:count, :count] = self._evenness
        stiffness = math.hypot(damping, _CENTRED_HINGES)
        own[count:, count:] = stiffness * np.eye(len(angles))
        resting = (damping**2 * angles + _CENTRED_HINGES**2 * self._rest) / stiffness
        upright = _UP * thrust / self._weight + slopes[:3] @ angles
        reach = np.minimum(self._speeds * step, widest)
        found = bounded_least_squares(
            np.vstack([weights @ effects, _UPRIGHT * effects[:3], own, self._ties]),
            np.concatenate(
                [weights @ wanted, _UPRIGHT * upright, self._parked, resting, np.zeros(len(self._ties))]
            ),
            np.concatenate([self._least, np.clip(angles - reach, *self._travel)]),
            np.concatenate([self._most, np.clip(angles + reach, *self._travel)]),
        )
        self.thrusts, self.angles = found[:count] * self._weight, found[count:]
        if self.freedom is Freedom.EACH:  # a jammed servo that is sent elsewhere only heats up
            self.angles[list(self._damage.stuck)] = list(self._damage.stuck.values())

    def share(self, thrust: float, torque: ArrayLike, angles: Array) -> Array:
        """The thrusts (N) for hinges at these `angles`. The torque's yaw is left as the aim has it."""
        count = len(self.thrusts)
        up, _, _, yaw = self.given(self.thrusts, angles)
        wanted = self._wrench(up * thrust, torque)
        wanted[3:] += up * (yaw - wanted[3:] @ up)
        weights = _weights(up, self._yaw_weight)
        aimed = self._evenness @ self.thrusts / self._weight
        found = bounded_least_squares(
            np.vstack([weights @ self._effects_at(angles), self._evenness, self._ties[:, :count]]),
            np.concatenate([weights @ wanted, aimed, -self._ties[:, count:] @ self.angles]),
            self._least,
            self._most,
        )
        return found * self._weight

    def trim(self, thrust: float, steps: int, torque: ArrayLike = (0.0, 0.0, 0.0)) -> Given:
        """Aim at a thrust (N) and a torque (N m), for so many steps."""
        for done in range(1, steps + 1):
            self.aim(thrust, torque, _TRIM_STEP * done, _WIDEST_TRIM_STEP)
        return self.given(self.thrusts, self.angles)

    def foresee(self, steps: int) -> Ability:
        """What is left for a hover, if the rotors carry the vehicle at all. The aim stays as it is.

        Where it must spin to be steered, the yaw counts for little from now on.
        """
        aim = self.thrusts, self.angles
        self._yaw_weight = _YAW
        spins_up = self.spins_up(self.trim(self._weight, steps))
        can_steer = self._can_steer()
        self._yaw_weight = _YAW if can_steer else _YAW_IN_A_SPIN
        self.thrusts, self.angles = aim
        return Ability.MUST_SPIN if not can_steer else Ability.SPINS_UP if spins_up else Ability.HOVERS

    def most_thrust(self, steps: int) -> float:
        """N, without a torque that would tip the vehicle. The aim stays as it is."""
        aim = self.thrusts, self.angles
        wanted = self._range[1].sum()
        for _ in range(3):  # far out of reach, the thrust would be bought with some torque
            most = self.trim(wanted, steps).thrust * self._weight
            wanted = (wanted + 3.0 * most) / 4.0
        self.thrusts, self.angles = aim
        return most

    def can_yaw_both_ways(self, steps: int) -> bool:
        """From the aimed hover, which stays as it is. If not, any imbalance of its motors may turn it."""
        aim = self.thrusts, self.angles
        up = self.given(*aim).up
        torque = _YAWING * self._yaw_inertia
        yaws = []
        for way in (-1.0, 1.0):
            given = self.trim(self._weight, steps, up * way * 2.0 * torque)
            yaws.append(way * given.yaw * self._weight * self._arm)
            self.thrusts, self.angles = aim
        return min(yaws) > torque

    def spins_up(self, given: Given) -> bool:
        return abs(given.yaw) * self._weight * self._arm > _SPINNING_UP * self._yaw_inertia

    def _can_steer(self) -> bool:
        """Whether the thrusts can swing the aimed force every way."""
        up, thrust, _, _ = self.given(self.thrusts, self.angles)
        across = null_space(up[None])
        for way in np.linspace(0.0, math.tau, 5, endpoint=False):
            swing = across @ (math.cos(way), math.sin(way)) * _STEERING
            thrusts = self.share(thrust * self._weight, swing * self._weight * self._arm, self.angles)
            if np.linalg.norm(self.given(thrusts, self.angles).swing - swing) > _STEERING / 2.0:
                return False
        return True

    def limits_at(self, angles: Array) -> tuple[Array, tuple[Array, Array]]:
        """The force and the torque of a newton from each rotor, and their least and most thrusts (N)."""
        effects = self._effects_at(angles)
        effects[3:] *= self._arm
        return effects, (self._least * self._weight, self._most * self._weight)

    def _effects_at(self, angles: Array) -> Array:
        turned = self._carried @ angles
        upright, onward, inward = self._effects
        effects: Array = upright + onward * np.sin(turned) + inward * (1.0 - np.cos(turned))
        return effects

    def _wrench(self, force: Array, torque: ArrayLike) -> Array:
        return np.concatenate([force, np.asarray(torque) / self._arm]) / self._weight

    def _patterns(self) -> Array:
        """A column for each of the route's inputs, and a row for each rotor and then each hinge."""
        rotors, hinges = self._geometry.rotors, self._geometry.hinges
        if self.freedom is Freedom.EACH:
            return np.eye(len(rotors) + len(hinges))
        of_rotors = np.array([[*rotor.shares, *rotor.side_share[:2]] for rotor in rotors]) / self._weight
        of_hinges = [[0.0, 0.0, 0.0, hinge.share.twist, *hinge.share[:2]] for hinge in hinges]
        patterns = np.vstack([of_rotors, np.reshape(of_hinges, (-1, 6))])
        # Beside a dead rotor a push gives some yaw too, but only for a lean that throws the vehicle about.
        stays_upright = self._geometry.served.twist and not (self._damage.stuck or self._damage.reversed)
        return patterns[:, :4] if stays_upright or self.freedom is Freedom.FOUR_INPUTS else patterns


def _ties(patterns: Array) -> Array:
    """Weighted rows that are zero for every sum of the patterns."""
    sizes = np.linalg.norm(patterns, axis=0)
    unmoved: Array = null_space((patterns[:, sizes > 0.0] / sizes[sizes > 0.0]).T, 1e-6).T
    return _TIE * unmoved


def _weights(up: Array, yaw: float) -> Array:
    """From a wrench to its weighted thrust along `up`, and its weighted torque."""
    weights = np.zeros((4, 6))
    weights[0, :3] = _THRUST * up
    weights[1:, 3:] = _SWING * np.eye(3) + (yaw - _SWING) * np.outer(up, up)
    return weights


def bounded_least_squares(matrix: Array, wanted: Array, least: Array, most: Array) -> Array:
    """With a slack for each upper bound, since `nnls` takes a tenth of the time of `lsq_linear`."""
    rows, count = matrix.shape
    whole = np.zeros((rows + count, 2 * count))
    whole[:rows, :count] = matrix
    whole[rows:, :count] = whole[rows:, count:] = _BOUND * np.eye(count)
    above, _ = nnls(whole, np.concatenate([wanted - matrix @ least, _BOUND * (most - least)]), maxiter=500)
    found: Array = np.minimum(least + above[:count], most)
    return found
