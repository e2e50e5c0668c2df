"""The flight state machine.

The rules:
1. PX4 has the vehicle in every phase but those in `IN_CONTROL`.
2. We get it only from ENGAGING, where we ask for it, or STANDBY, where a pilot gives it.
3. We give it up only through HANDING_BACK, and reach that with the tilt commanded back to zero.
   If the rotors do not follow, we land first.
4. Once it has been taken from us (RELEASED), no path leads back to control.
"""

from enum import Enum, auto

from hil.telemetry.phase import Phase


class Trigger(Enum):
    """Why a phase ends."""

    NEXT = auto()
    """The phase has done its work."""
    LEFT_TO_PILOT = auto()
    """The same, where the next step is a pilot's and not ours."""
    ABORT = auto()
    TAKEN = auto()
    """A pilot, a failsafe or the guard has changed the mode."""
    CRASH = auto()
    STUCK = auto()
    """The rotors stay tilted further than PX4 can fly."""


IN_CONTROL = frozenset(
    {Phase.LEAD_IN, Phase.TRACKING, Phase.LEAD_OUT, Phase.UNTILTING, Phase.DESCENDING, Phase.HANDING_BACK}
)

_TAKEN = {Trigger.TAKEN: Phase.RELEASED, Trigger.CRASH: Phase.DONE}
_FLYING = {Trigger.ABORT: Phase.UNTILTING, **_TAKEN}

TRANSITIONS: dict[Phase, dict[Trigger, Phase]] = {
    Phase.CONNECTING: {Trigger.NEXT: Phase.CONFIGURING, Trigger.ABORT: Phase.DONE},
    Phase.CONFIGURING: {
        Trigger.NEXT: Phase.ARMING,
        Trigger.LEFT_TO_PILOT: Phase.STANDBY,
        Trigger.ABORT: Phase.DONE,
    },
    Phase.ARMING: {Trigger.NEXT: Phase.TAKEOFF, Trigger.ABORT: Phase.LANDING},
    Phase.TAKEOFF: {Trigger.NEXT: Phase.ENGAGING, Trigger.ABORT: Phase.LANDING, **_TAKEN},
    Phase.ENGAGING: {Trigger.NEXT: Phase.LEAD_IN, Trigger.ABORT: Phase.LANDING, **_TAKEN},
    Phase.STANDBY: {Trigger.NEXT: Phase.LEAD_IN, Trigger.ABORT: Phase.DONE},
    Phase.LEAD_IN: {Trigger.NEXT: Phase.TRACKING, **_FLYING},
    Phase.TRACKING: {Trigger.NEXT: Phase.LEAD_OUT, **_FLYING},
    Phase.LEAD_OUT: {Trigger.NEXT: Phase.HANDING_BACK, **_FLYING},
    Phase.UNTILTING: {Trigger.NEXT: Phase.HANDING_BACK, Trigger.STUCK: Phase.DESCENDING, **_TAKEN},
    Phase.DESCENDING: {Trigger.NEXT: Phase.HANDING_BACK, **_TAKEN},
    Phase.HANDING_BACK: {Trigger.NEXT: Phase.HOLDING, **_TAKEN},
    Phase.RELEASED: {
        Trigger.NEXT: Phase.LANDING,
        Trigger.LEFT_TO_PILOT: Phase.DONE,
        Trigger.CRASH: Phase.DONE,
    },
    Phase.HOLDING: {
        Trigger.NEXT: Phase.LANDING,
        Trigger.LEFT_TO_PILOT: Phase.DONE,
        Trigger.CRASH: Phase.DONE,
    },
    Phase.LANDING: {Trigger.NEXT: Phase.DONE, Trigger.LEFT_TO_PILOT: Phase.DONE, Trigger.CRASH: Phase.DONE},
    Phase.DONE: {},
}
