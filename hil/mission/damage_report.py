"""Keeps what the diagnosis has found of a flight's motors and hinges, and knows it better as time goes on."""

import math
from collections.abc import Mapping

import numpy as np

from gacore.damage import Damage
from hil.mission.evidence import Evidence
from hil.safety import breaches
from hil.safety.breaches import NO_BREACH, NO_RIVAL, Breach
from hil.safety.diagnosis_terms import AS_GOOD, Diagnosis, loss_and_gain
from hil.safety.limits import explain_part

_FITTING_TIME = 0.3
"""Seconds after a blame, over which a motor's loss is fitted. Later the air has changed too much."""
_PRESUMED_DEAD = 0.15
"""Seconds after the first blame. Too large a loss does less harm than too small a one."""
_NO_THRUST = 0.7
_USELESS = 0.55
_SOUND = 0.25
"""These three are shares of its thrust that a motor has lost."""
_STOPPED = 0.3
"""Of a rival's speed."""
_LONGEST_DOUBT = 0.25
"""Seconds for which another hinge must be blamed instead. A new blame yields sooner."""
_SERVOS_WAY = 0.6
"""Seconds, in which a reversed servo has arrived and the gains have followed."""
_CLEARLY_BETTER = 2.0
"""Times the gain of the reversal that is blamed."""
_CLEAR_GAIN = 30.0
"""In squared scatters."""
_LOSS_STEP = 0.1
_ANGLE_STEP = math.radians(2.0)
"""The damage changes by no less than these two, since each change makes a new model."""


class DamageReport:
    """Give it each new diagnosis. Of the motors one is taken to have failed, or one of two."""

    def __init__(self) -> None:
        self.damage: Damage | None = None
        self._motor = self._hinge = NO_BREACH
        self._suspects: set[int] = set()
        """The motors that have been blamed."""
        self._sums = np.zeros(2)
        """Each motor's agreement and power."""
        self._is_certain = False
        self._losses: dict[int, float] = {}
        self._stuck: dict[int, float] = {}
        self._reversed: tuple[int, ...] = ()
        self._first_blamed_at = self._blamed_at = self._time = -math.inf
        self._hinge_doubted = Evidence()
        self._hinge_blamed_at = -math.inf
        self._first_hinge_blamed_at = math.inf
        self._all_were_stuck = 0
        """How often the blame has come to that."""
        self._are_all_reversed = False
        """That has been found once the servos had arrived."""
        self._told: tuple[object, ...] = ()

    def follow(self, diagnosis: Diagnosis, speeds: Mapping[int, int]) -> str | None:
        """Returns what has failed in words, if that is news. `speeds` are those that motors report."""
        if not diagnosis.has_found:
            return None
        found = diagnosis.found
        if found.kind == breaches.MOTOR_FAILED or self._suspects:
            self._follow_motors(diagnosis, speeds)
        # A dead motor leaves a residual for good, of which a hinge could always explain a part.
        if found.kind not in (breaches.NONE, breaches.MOTOR_FAILED) and not self._losses:
            self._follow_hinges(diagnosis)
        if self._reversed and not self._losses:
            self._reconsider_the_reversal(diagnosis)
        self.damage = Damage(self._losses, self._stuck, self._reversed)
        parts = [part for part in (self._motor, self._hinge) if part.kind != breaches.NONE]
        known = (*((part.kind, {part.where, part.rival}) for part in parts), self._motor.value)
        if known == self._told:
            return None
        self._told = known
        return " and ".join(map(explain_part, parts)) or "the motor gives its thrust again"

    def _follow_motors(self, diagnosis: Diagnosis, speeds: Mapping[int, int]) -> None:
        time, found = diagnosis.residual.time, diagnosis.found
        is_early = time - self._first_blamed_at < _PRESUMED_DEAD or not self._suspects
        # One that is known to be dead is not doubted again. It is asked for little, and so shows little.
        if not is_early and self._is_certain:
            return
        is_new_suspect = bool(self._losses) and not is_early and int(found.where) not in self._suspects
        if found.kind == breaches.MOTOR_FAILED and not is_new_suspect:
            self._first_blamed_at = self._first_blamed_at if self._suspects else time
            self._blamed_at = time
            self._suspects |= {int(found.where), int(found.rival)} - {NO_RIVAL}
        if time - self._blamed_at > _FITTING_TIME:
            return
        fits = np.array([(motor.agreement, motor.power) for motor in diagnosis.motors])
        self._sums = self._sums * math.exp((self._time - time) / _FITTING_TIME) + fits
        self._time = time
        fitted = {index: loss_and_gain(*self._sums[index]) for index in self._suspects}
        best, *others = sorted(fitted, key=lambda index: -fitted[index][1])
        is_alone = self._losses.keys() == {best}
        rivals = [
            index for index in others[:1] if not is_alone and fitted[index][1] > AS_GOOD * fitted[best][1]
        ]
        if rivals and (stopped := _stopped_one(best, rivals[0], speeds)) is not None:
            best, rivals = stopped, []
            self._suspects = {best}
        self._is_certain = not rivals and fitted[best][0] > _NO_THRUST
        each = {index: 1.0 if is_early else fitted[index][0] for index in (best, *rivals)}
        losses = {
            index: (1.0 if loss > _USELESS else loss) / len(each)
            for index, loss in each.items()
            if loss > _SOUND
        }
        if losses.keys() != self._losses.keys() or any(
            abs(loss - self._losses[index]) > _LOSS_STEP for index, loss in losses.items()
        ):
            self._losses = losses
        blame = Breach(breaches.MOTOR_FAILED, float(max(each.values()) > _NO_THRUST), best, *rivals)
        self._motor = blame if losses else NO_BREACH

    def _follow_hinges(self, diagnosis: Diagnosis) -> None:
        found, hinges = diagnosis.found, diagnosis.hinges
        blamed, time = int(found.where), diagnosis.residual.time
        is_other = (found.kind, found.where) != (self._hinge.kind, self._hinge.where)
        patience = min((time - self._hinge_blamed_at) / 3.0, _LONGEST_DOUBT) if self._hinge.kind else 0.0
        # While the order of a reversed hinge passes zero, it looks stuck.
        if self._reversed and found.kind in (breaches.HINGE_STUCK, breaches.ALL_STUCK):
            patience = 2.0 * _LONGEST_DOUBT
        if found.kind == self._hinge.kind == breaches.ALL_REVERSED:
            self._are_all_reversed |= time - self._hinge_blamed_at > _SERVOS_WAY / 2.0
        if self._is_one_for_all(diagnosis):
            return
        if self._hinge_doubted.follow(time, is_other) < patience and is_other:
            return
        if is_other:
            self._first_hinge_blamed_at = min(self._first_hinge_blamed_at, time)
            self._all_were_stuck += found.kind == breaches.ALL_STUCK
            self._hinge_blamed_at, self._hinge_doubted = time, Evidence()
        stuck = {
            breaches.HINGE_STUCK: {blamed: found.value},
            breaches.ALL_STUCK: {index: hinge.angle_with_all for index, hinge in enumerate(hinges)},
        }.get(found.kind, {})
        every = tuple(range(len(hinges)))
        self._reversed = {breaches.HINGE_REVERSED: (blamed,), breaches.ALL_REVERSED: every}.get(
            found.kind, ()
        )
        if stuck.keys() != self._stuck.keys() or any(
            abs(angle - self._stuck[index]) > _ANGLE_STEP for index, angle in stuck.items()
        ):
            self._stuck = stuck
        is_known = (found.kind, blamed, NO_RIVAL) == (self._hinge.kind, *self._hinge[2:])
        self._hinge = self._hinge if is_known else found

    def _is_one_for_all(self, diagnosis: Diagnosis) -> bool:
        """Once their force has come to count as wind, one hinge explains the yaw of all just as well."""
        kind = diagnosis.found.kind
        if self._hinge.kind == breaches.ALL_STUCK:
            return self._all_were_stuck > 1 and kind == breaches.HINGE_STUCK
        if self._hinge.kind != breaches.ALL_REVERSED or kind in (breaches.ALL_STUCK, breaches.ALL_REVERSED):
            return False
        of_one = max(max(hinge.stuck_gain, hinge.reversed_gain) for hinge in diagnosis.hinges)
        return self._are_all_reversed or of_one < _CLEARLY_BETTER * diagnosis.all_hinges.reversed_gain

    def _reconsider_the_reversal(self, diagnosis: Diagnosis) -> None:
        """A reversed servo is blamed while it is still on its way, and may then be taken for another."""
        if diagnosis.residual.time - self._first_hinge_blamed_at > _SERVOS_WAY or self._are_all_reversed:
            return
        gains: dict[tuple[int, ...], float]
        gains = {(index,): hinge.reversed_gain for index, hinge in enumerate(diagnosis.hinges)}
        gains.setdefault(tuple(range(len(gains))), diagnosis.all_hinges.reversed_gain)
        best = max(gains, key=gains.__getitem__)
        if gains[best] > max(_CLEARLY_BETTER * gains[self._reversed], _CLEAR_GAIN):
            self._reversed, self._are_all_reversed = best, len(best) > 1
            kind = breaches.ALL_REVERSED if self._are_all_reversed else breaches.HINGE_REVERSED
            self._hinge = Breach(kind, 0.0, float(best[0]))


def _stopped_one(first: int, second: int, speeds: Mapping[int, int]) -> int | None:
    """Of two motors that the IMU cannot tell apart, the one that reports that it has stopped.

    That is all that the telemetry decides: its wire may break, and a motor turns on without its propeller.
    """
    if first not in speeds or second not in speeds:
        return None
    slower, faster = sorted((first, second), key=lambda index: abs(speeds[index]))
    return slower if abs(speeds[slower]) < _STOPPED * abs(speeds[faster]) else None
