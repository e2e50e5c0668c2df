"""The phases of a flight. `hil.mission.transitions` says which follows which."""

from enum import IntEnum


class Phase(IntEnum):
    """A phase of the flight. The numbers are those of the log's `flight_phase` topic, and give no order."""

    CONNECTING = 0
    CONFIGURING = 1
    ARMING = 2
    TAKEOFF = 3
    ENGAGING = 4
    STANDBY = 5
    LEAD_IN = 6
    TRACKING = 7
    LEAD_OUT = 8
    UNTILTING = 9
    HANDING_BACK = 10
    RELEASED = 11
    HOLDING = 12
    LANDING = 13
    DONE = 14
    DESCENDING = 15
    """We bring down a vehicle that PX4 could not hold."""
    COASTING = 16
    """We fly a tilted vehicle by dead reckoning, until its states come back."""
    UNHEARD = 17
    """PX4 does not answer, and may be in its failsafe."""
    GROUND_CONTACT = 18
    """The descent has stopped, and a lower thrust shows whether it is the ground."""
    TOUCHED_DOWN = 19
    """It is, and the rotors are stopped."""
    LETTING_GO = 20
    """We send no more setpoints, and PX4 has yet to show that it has the vehicle."""
    TAKING_BACK = 21
    """A part has failed while PX4 flies on our orders, and we ask it for the vehicle."""

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")
