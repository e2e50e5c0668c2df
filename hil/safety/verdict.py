"""The verdict on a flight, from arming to disarming and whoever flies: how it met the ground, or a wall.

`judge` is a pure step, from the verdict so far and one moment to the next verdict. Every mode calls it.
"""

import math
from typing import NamedTuple

from gacore import E3, State, norm
from gacore.elementary import atan2
from gacore.jit import jitable
from hil.safety.room import FLOOR, Box, side_name, side_passed
from hil.telemetry.summary import Ending, Outcome, Touchdown

HARDEST = 2.5
"""m/s, in any direction. It is the speed after a fall of 0.3 m."""
FASTEST_SPIN = 3.0
"""rad/s. PX4's own modes turn at a third of this."""
_STEEPEST = math.radians(45.0)
"""rad of lean at which a rotor would strike the ground."""
_STEEPEST_WHEN_STUCK = math.radians(72.0)
"""A vehicle whose rotors are stuck touches down with its fuselage as steep as their tilt."""
_LONGEST_BOUNCE = 0.25
"""Seconds in the air. A contact that follows sooner belongs to the same touchdown."""
_LONGEST_SPIN = 1.0
"""Seconds. Recovering from a knock takes less."""

# What a vehicle has hit. Compiled code takes them as plain numbers.
NOTHING, GROUND, TIPPED_OVER, SPUN_ON_THE_GROUND, ROOM, OBSTACLE = range(6)
_NO_TOUCHDOWN = Touchdown(-1.0, 0.0, 0.0)


class Moment(NamedTuple):
    """What the verdict needs to know of one moment: the truth where there is one, or else the estimate."""

    time: float
    state: State
    on_ground: bool
    approach: State
    """On the ground: the last state before the contact changed it."""
    armed: bool = True
    may_land: bool = False
    """If not, any contact with the ground is a crash."""
    should_be_calm: bool = False
    """PX4 only takes off, holds or lands."""
    rotors_stuck: bool = False
    obstacle_speed: float = 0.0
    """m/s with which it has just run into anything but the ground."""
    room: Box = Box()
    """Where its centre can be without a rotor touching a wall."""


class Verdict(NamedTuple):
    """What has become of a vehicle so far. The first crash stands."""

    crash: int = NOTHING
    value: float = 0.0
    """The crash's lean, spin or speed, or the side of the room."""
    hardest: Touchdown = _NO_TOUCHDOWN
    """The touchdown of the crash, or else the hardest."""
    spin: float = 0.0
    """The fastest (rad/s) that has lasted in the air, while the vehicle should have been calm."""
    is_open: bool = False
    """From arming until the vehicle is both disarmed and down. Then it may be carried about."""
    aloft_since: float = math.inf
    spinning_since: float = math.inf

    @property
    def touchdown(self) -> Touchdown | None:
        return None if self.hardest.speed < 0.0 else self.hardest


@jitable
def judge(verdict: Verdict, moment: Moment) -> Verdict:
    """The verdict after one more moment."""
    time = moment.time
    if verdict.crash != NOTHING or not (moment.armed or verdict.is_open):
        return verdict
    crash, value = _crash_in(moment)
    touchdown = verdict.hardest
    if moment.on_ground and (time - verdict.aloft_since >= _LONGEST_BOUNCE or not moment.may_land):
        new = _touchdown(moment.approach)
        crash = crash if moment.may_land and _is_gentle(moment) else GROUND
        touchdown = new if crash != NOTHING or new.speed > touchdown.speed else touchdown
    rate = norm(moment.state.rate)
    spins = moment.should_be_calm and rate > FASTEST_SPIN
    spinning_since = min(verdict.spinning_since, time) if spins else math.inf
    return Verdict(
        crash,
        value,
        touchdown,
        max(verdict.spin, rate) if time - spinning_since >= _LONGEST_SPIN else verdict.spin,
        moment.armed or not moment.on_ground,
        math.inf if moment.on_ground else min(verdict.aloft_since, time),
        spinning_since,
    )


@jitable
def _crash_in(moment: Moment) -> tuple[int, float]:
    """Any but a bad touchdown, and its value."""
    state = moment.state
    side = side_passed(moment.room, state.position)
    if side >= 0 and side != FLOOR:
        return ROOM, float(side)
    if moment.obstacle_speed > HARDEST:
        return OBSTACLE, moment.obstacle_speed
    if moment.on_ground and _lean(state) > _steepest(moment):
        return TIPPED_OVER, _lean(state)
    # Only the yaw counts here: a sound vehicle rolls quickly as it drops onto its other legs.
    if moment.on_ground and abs(state.rate.e12) > FASTEST_SPIN:
        return SPUN_ON_THE_GROUND, abs(state.rate.e12)
    return NOTHING, 0.0


@jitable
def _touchdown(approach: State) -> Touchdown:
    return Touchdown(norm(approach.velocity), math.degrees(_lean(approach)), norm(approach.rate))


@jitable
def _is_gentle(moment: Moment) -> bool:
    approach = moment.approach
    # On stuck rotors it touches with two legs, and may lift them as it drops onto the others.
    spin = abs(approach.rate.e12) if moment.rotors_stuck else norm(approach.rate)
    return (
        norm(approach.velocity) <= HARDEST and spin <= FASTEST_SPIN and _lean(approach) <= _steepest(moment)
    )


@jitable
def _lean(state: State) -> float:
    down = state.attitude.rotate(E3)
    return atan2(norm((down.x, down.y)), down.z)


@jitable
def _steepest(moment: Moment) -> float:
    return _STEEPEST_WHEN_STUCK if moment.rotors_stuck else _STEEPEST


def describe_crash(verdict: Verdict) -> str | None:
    value = verdict.value
    if verdict.crash == NOTHING:
        return None
    if verdict.crash == ROOM:
        return f"the vehicle hit the {side_name(value)}"
    return {
        GROUND: f"the vehicle hit the ground at {verdict.touchdown}",
        TIPPED_OVER: f"the vehicle tipped over on the ground, to {math.degrees(value):.0f} deg",
        SPUN_ON_THE_GROUND: f"the vehicle spun on the ground at {value:.1f} rad/s",
        OBSTACLE: f"the vehicle hit an obstacle at {value:.1f} m/s",
    }[verdict.crash]


def ending_of(verdict: Verdict, abort_reason: str | None) -> Ending:
    """The outcome of a flight that has ended, and all that went wrong in it."""
    crash = describe_crash(verdict)
    spin = f"it spun at {verdict.spin:.1f} rad/s in PX4's hands" if verdict.spin and not crash else None
    is_told = crash is not None and crash in (abort_reason or "")
    reason = "; ".join(filter(None, (abort_reason, spin, None if is_told else crash))) or None
    return Ending(Outcome.CRASHED if crash else Outcome.ABORTED if reason else Outcome.COMPLETED, reason)
