"""The flight state machine: for each phase who flies, for how long at most, and what ends it.

The rules:
1. PX4 has the vehicle in every phase but those in `IN_CONTROL`.
2. We get it only from ENGAGING, where we ask for it, or STANDBY, where a pilot gives it. Where no pilot
   flies and a part fails in PX4's hands, we also ask for it in TAKING_BACK, once.
3. While we can fly, we give it up only through HANDING_BACK, and reach that with the rotors seen to be
   level and the vehicle calm. If not, or if a part has failed, we land. LETTING_GO is for a vehicle that
   we cannot fly, or have landed.
4. Once it has been taken from us (RELEASED) or let go, we never ask for it again.
5. The thrust is cut only in TOUCHED_DOWN, once GROUND_CONTACT has shown that the vehicle is carried.
6. Every phase has a time limit, and every phase in which the vehicle is ours to watch has the fence.

`hil.mission.watch` finds the triggers, in the order in which a phase lists them. A trigger that leads to
the phase itself changes nothing, but is added to the flight's reason.
"""

from enum import Enum, auto
from typing import NamedTuple

from hil.px4.modes import Mode
from hil.telemetry.phase import Phase


class Trigger(Enum):
    """Why a phase ends."""

    __hash__ = object.__hash__  # Enum's own is in Python, and each tick looks up a dozen

    NEXT = auto()
    """The phase has done its work."""
    LEFT_TO_PILOT = auto()
    """The same, where the next step is a pilot's and not ours."""
    ABORT = auto()
    """The flight has a reason to end: a signal, the guard's death, or what a phase has found."""
    LIMIT = auto()
    """The supervisor has found a limit broken, or the controller or a common servo failed."""
    PART_FAILED = auto()
    """A motor or a hinge has failed. From then on we fly on what is left."""
    PX4_CANNOT_HOLD = auto()
    """The same while PX4 flies on our orders, if we may take the vehicle back."""
    OSCILLATION = auto()
    """The body rates keep swinging. Gentle gains fly from then on."""
    UPSET = auto()
    """The vehicle turns far faster than levelling the rotors asks. Gentle gains fly from then on."""
    FENCE = auto()
    """The estimator has the vehicle beyond the fence or the heights, or too near a wall."""
    TAKEN = auto()
    """A pilot or the guard has changed the mode, or a failsafe has kept the vehicle."""
    DISARMED = auto()
    FAILSAFE = auto()
    """PX4 has left Offboard by itself. It comes back if it hears setpoints and no pilot has spoken."""
    UNHEARD = auto()
    """PX4 has not answered for as long as it waits for setpoints."""
    HEARD = auto()
    """It answers again, and is still in Offboard."""
    STATE_STALE = auto()
    """The newest state is older than `safety.max_state_age`."""
    STATE_LOST = auto()
    """The states are too old even to end the flight on, or none come."""
    CANNOT_FLY = auto()
    """The state or the controller has failed for too long."""
    LEVEL = auto()
    """No state shows the tilt, but PX4 can hold it as far as we know."""
    STUCK = auto()
    """The rotors stay tilted further than PX4 can fly, or the vehicle does not come calm."""
    FALLING = auto()
    """What was taken for the ground was not."""
    REFUSED = auto()
    """PX4 keeps a vehicle that we have asked for."""
    CRASH = auto()
    """Our plant has crashed. An estimate may be wrong, so a verdict on that never ends a flight."""
    FAILED = auto()
    """PX4 does not do as it is told. The run ends with an `AutopilotError`."""


class Cause(NamedTuple):
    """A trigger, and what to tell the user of it."""

    trigger: Trigger
    reason: str | None = None


NEXT = Cause(Trigger.NEXT)

SEQUELS = frozenset({Trigger.NEXT, Trigger.LEFT_TO_PILOT, Trigger.HEARD})
"""These are no faults. Their reasons are added only to a flight that has one already."""


class Control(Enum):
    """Whose controller flies."""

    PX4 = auto()
    SCENARIO = auto()
    """The one that the scenario names, which may be a user's."""
    BUILT_IN = auto()
    """`ga` takes the place of a user's."""
    LOW_THRUST = auto()
    """One that tests for the ground."""
    UNCHANGED = auto()
    """That of the phase before, since a change of controller would be a jolt."""


class TimeLimit(NamedTuple):
    """How long a flight may spend in a phase over all its visits, and what ends the phase then."""

    seconds: float
    cause: Cause
    plus_plan: bool = False
    """The seconds count from the end of the plan."""
    plus_height: bool = False
    """The time for a slow climb or descent is added."""


class PhaseRule(NamedTuple):
    """A row of the table."""

    control: Control
    time_limit: TimeLimit
    next: dict[Trigger, Phase]
    modes: tuple[Mode, ...] = (Mode.OFFBOARD,)
    """Where `TAKEN` is watched for: PX4's modes that follow from our own orders."""
    may_be_low: bool = False
    """The vehicle may be under `safety.min_height`, and on the ground."""


OUR_MODES = (Mode.TAKEOFF, Mode.HOLD, Mode.LAND, Mode.OFFBOARD)
"""All that we ever order. In any other a pilot flies, and may go anywhere."""
_ON_THE_BENCH = {Trigger.ABORT: Phase.DONE, Trigger.FAILED: Phase.DONE}
_TAKEN = {Trigger.CRASH: Phase.DONE, Trigger.DISARMED: Phase.RELEASED, Trigger.TAKEN: Phase.RELEASED}
_LINK_LOST = {Trigger.FAILSAFE: Phase.RELEASED, Trigger.UNHEARD: Phase.UNHEARD}
_BEFORE_THE_HAND_OVER = {
    **_TAKEN,
    Trigger.FAILSAFE: Phase.RELEASED,
    Trigger.PX4_CANNOT_HOLD: Phase.TAKING_BACK,
    Trigger.FENCE: Phase.LANDING,
    Trigger.ABORT: Phase.LANDING,
}
_ON_COURSE = {
    **_TAKEN,
    Trigger.PART_FAILED: Phase.DESCENDING,
    **_LINK_LOST,
    Trigger.STATE_STALE: Phase.COASTING,
    Trigger.OSCILLATION: Phase.UNTILTING,
    Trigger.LIMIT: Phase.UNTILTING,
    Trigger.FENCE: Phase.UNTILTING,
    Trigger.ABORT: Phase.UNTILTING,
}
# A stuck servo comes before a lost link: PX4's failsafe cannot hold that vehicle, so we must keep it.
_IN_AN_EMERGENCY = {
    **_TAKEN,
    Trigger.PART_FAILED: Phase.DESCENDING,
    Trigger.STUCK: Phase.DESCENDING,
    **_LINK_LOST,
    Trigger.CANNOT_FLY: Phase.LETTING_GO,
}
_AFTER_THE_HAND_BACK = {
    Trigger.CRASH: Phase.DONE,
    Trigger.FENCE: Phase.LANDING,
    Trigger.NEXT: Phase.LANDING,
    Trigger.LEFT_TO_PILOT: Phase.DONE,
}
_HANDED_BACK = (Mode.OFFBOARD, Mode.HOLD, Mode.LAND)
_PLANNED = TimeLimit(10.0, Cause(Trigger.ABORT, "the flight has outlasted its plan"), plus_plan=True)

RULES: dict[Phase, PhaseRule] = {
    Phase.CONNECTING: PhaseRule(
        Control.PX4,
        TimeLimit(120.0, Cause(Trigger.FAILED, "PX4 has sent neither its time nor a state")),
        {**_ON_THE_BENCH, Trigger.NEXT: Phase.CONFIGURING},
    ),
    Phase.CONFIGURING: PhaseRule(
        Control.PX4,
        TimeLimit(600.0, Cause(Trigger.FAILED, "PX4 could not be set up and checked in ten minutes")),
        {**_ON_THE_BENCH, Trigger.NEXT: Phase.ARMING, Trigger.LEFT_TO_PILOT: Phase.STANDBY},
    ),
    Phase.ARMING: PhaseRule(
        Control.PX4,
        TimeLimit(60.0, Cause(Trigger.FAILED, "PX4 would not arm")),
        {Trigger.ABORT: Phase.LANDING, Trigger.NEXT: Phase.TAKEOFF, Trigger.FAILED: Phase.DONE},
    ),
    Phase.TAKEOFF: PhaseRule(
        Control.PX4,
        TimeLimit(40.0, Cause(Trigger.ABORT, "PX4 did not come to a steady hover"), plus_height=True),
        {**_BEFORE_THE_HAND_OVER, Trigger.NEXT: Phase.ENGAGING},
        (Mode.TAKEOFF, Mode.HOLD, Mode.OFFBOARD),
        may_be_low=True,
    ),
    Phase.ENGAGING: PhaseRule(
        Control.PX4,
        TimeLimit(10.0, Cause(Trigger.ABORT, "PX4 would not enter offboard")),
        {**_BEFORE_THE_HAND_OVER, Trigger.NEXT: Phase.LEAD_IN},
        (Mode.HOLD, Mode.OFFBOARD),
    ),
    Phase.STANDBY: PhaseRule(
        Control.PX4,
        TimeLimit(1800.0, Cause(Trigger.ABORT, "no pilot has handed the vehicle over in half an hour")),
        {
            Trigger.CRASH: Phase.DONE,
            Trigger.DISARMED: Phase.RELEASED,
            Trigger.ABORT: Phase.DONE,
            Trigger.NEXT: Phase.LEAD_IN,
        },
    ),
    Phase.TAKING_BACK: PhaseRule(
        Control.PX4,
        TimeLimit(2.0, Cause(Trigger.REFUSED, "PX4 would not enter offboard, so it lands the vehicle")),
        {
            **_TAKEN,
            Trigger.FAILSAFE: Phase.RELEASED,
            Trigger.REFUSED: Phase.LANDING,
            Trigger.FENCE: Phase.TAKING_BACK,
            Trigger.NEXT: Phase.DESCENDING,
        },
        OUR_MODES,
        may_be_low=True,
    ),
    Phase.LEAD_IN: PhaseRule(Control.SCENARIO, _PLANNED, {**_ON_COURSE, Trigger.NEXT: Phase.TRACKING}),
    Phase.TRACKING: PhaseRule(Control.SCENARIO, _PLANNED, {**_ON_COURSE, Trigger.NEXT: Phase.LEAD_OUT}),
    Phase.LEAD_OUT: PhaseRule(
        Control.SCENARIO,
        _PLANNED,
        {**_ON_COURSE, Trigger.STUCK: Phase.DESCENDING, Trigger.NEXT: Phase.HANDING_BACK},
    ),
    Phase.UNTILTING: PhaseRule(
        Control.BUILT_IN,
        TimeLimit(60.0, Cause(Trigger.STUCK, "the rotors have not been seen to come level, so we land it")),
        {
            **_IN_AN_EMERGENCY,
            Trigger.STATE_LOST: Phase.COASTING,
            Trigger.UPSET: Phase.UNTILTING,
            Trigger.FENCE: Phase.UNTILTING,
            Trigger.NEXT: Phase.HANDING_BACK,
        },
    ),
    Phase.COASTING: PhaseRule(
        Control.BUILT_IN,
        TimeLimit(
            10.0, Cause(Trigger.CANNOT_FLY, "the states do not recover, so PX4 gets the vehicle as it is")
        ),
        {
            **_IN_AN_EMERGENCY,
            Trigger.FENCE: Phase.COASTING,
            Trigger.LEVEL: Phase.HANDING_BACK,
            Trigger.NEXT: Phase.UNTILTING,
        },
    ),
    Phase.UNHEARD: PhaseRule(
        Control.BUILT_IN,
        TimeLimit(30.0, NEXT),
        {
            **_TAKEN,
            Trigger.FAILSAFE: Phase.RELEASED,
            Trigger.FENCE: Phase.UNHEARD,
            Trigger.HEARD: Phase.UNTILTING,
            Trigger.NEXT: Phase.LETTING_GO,
        },
        _HANDED_BACK,
        may_be_low=True,
    ),
    Phase.DESCENDING: PhaseRule(
        Control.BUILT_IN,
        TimeLimit(60.0, Cause(Trigger.CANNOT_FLY, "no ground was found, so PX4 lands it"), plus_height=True),
        {
            **_TAKEN,
            Trigger.PART_FAILED: Phase.DESCENDING,
            Trigger.UNHEARD: Phase.DESCENDING,
            Trigger.FAILSAFE: Phase.DESCENDING,
            Trigger.CANNOT_FLY: Phase.LETTING_GO,
            Trigger.FENCE: Phase.DESCENDING,
            Trigger.NEXT: Phase.GROUND_CONTACT,
        },
        may_be_low=True,
    ),
    Phase.GROUND_CONTACT: PhaseRule(
        Control.LOW_THRUST,
        TimeLimit(20.0, Cause(Trigger.CANNOT_FLY, "the ground could not be told for sure, so PX4 lands it")),
        {
            **_TAKEN,
            Trigger.FAILSAFE: Phase.GROUND_CONTACT,
            Trigger.CANNOT_FLY: Phase.LETTING_GO,
            Trigger.FENCE: Phase.GROUND_CONTACT,
            Trigger.FALLING: Phase.DESCENDING,
            Trigger.NEXT: Phase.TOUCHED_DOWN,
        },
        may_be_low=True,
    ),
    Phase.TOUCHED_DOWN: PhaseRule(
        Control.BUILT_IN,
        TimeLimit(10.0, NEXT),
        {
            **_TAKEN,
            Trigger.FAILSAFE: Phase.RELEASED,
            Trigger.FENCE: Phase.TOUCHED_DOWN,
            Trigger.FALLING: Phase.DESCENDING,
            Trigger.NEXT: Phase.LETTING_GO,
        },
        may_be_low=True,
    ),
    Phase.HANDING_BACK: PhaseRule(
        Control.UNCHANGED,
        # Silence then calls up PX4's failsafe.
        TimeLimit(2.0, Cause(Trigger.CANNOT_FLY, "PX4 takes neither Hold nor Land")),
        {
            **_TAKEN,
            Trigger.PART_FAILED: Phase.HANDING_BACK,
            **_LINK_LOST,
            Trigger.CANNOT_FLY: Phase.LETTING_GO,
            Trigger.FENCE: Phase.HANDING_BACK,
            Trigger.NEXT: Phase.HOLDING,
        },
        _HANDED_BACK,
    ),
    Phase.LETTING_GO: PhaseRule(
        Control.PX4,
        TimeLimit(90.0, Cause(Trigger.FAILED, "PX4 did not confirm the hand-back"), plus_height=True),
        {
            **_TAKEN,
            Trigger.FAILSAFE: Phase.RELEASED,
            Trigger.FENCE: Phase.LETTING_GO,
            Trigger.NEXT: Phase.HOLDING,
            Trigger.FAILED: Phase.DONE,
        },
        _HANDED_BACK,
        may_be_low=True,
    ),
    Phase.RELEASED: PhaseRule(
        Control.PX4,
        TimeLimit(10.0, Cause(Trigger.LEFT_TO_PILOT)),
        {Trigger.DISARMED: Phase.RELEASED, **_AFTER_THE_HAND_BACK},
        may_be_low=True,
    ),
    Phase.HOLDING: PhaseRule(
        Control.PX4,
        TimeLimit(10.0, Cause(Trigger.LEFT_TO_PILOT)),
        {
            Trigger.DISARMED: Phase.RELEASED,
            Trigger.PX4_CANNOT_HOLD: Phase.TAKING_BACK,
            **_AFTER_THE_HAND_BACK,
        },
        may_be_low=True,
    ),
    Phase.LANDING: PhaseRule(
        Control.PX4,
        TimeLimit(60.0, Cause(Trigger.FAILED, "PX4 has not landed and disarmed in time"), plus_height=True),
        {
            Trigger.CRASH: Phase.DONE,
            Trigger.DISARMED: Phase.LANDING,
            Trigger.PX4_CANNOT_HOLD: Phase.TAKING_BACK,
            Trigger.FENCE: Phase.LANDING,
            Trigger.NEXT: Phase.DONE,
            Trigger.LEFT_TO_PILOT: Phase.DONE,
            Trigger.FAILED: Phase.DONE,
        },
        may_be_low=True,
    ),
    Phase.DONE: PhaseRule(Control.PX4, TimeLimit(0.0, NEXT), {}),
}

IN_CONTROL = frozenset(phase for phase, rule in RULES.items() if rule.control is not Control.PX4)
SETTING_UP = frozenset({Phase.CONNECTING, Phase.CONFIGURING})
"""The autopilot is not known yet, and nothing is logged."""
