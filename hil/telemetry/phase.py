"""The phases of a flight. `hil.mission.transitions` says which follows which."""

from enum import IntEnum


class Phase(IntEnum):
    """A phase of the flight. The numbers are those of the log's `flight_phase` topic."""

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
    """We bring down a vehicle that PX4 could not hold. It comes between untilting and handing back."""

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")
