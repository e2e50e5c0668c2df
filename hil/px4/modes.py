"""PX4's flight modes, as HEARTBEAT and DO_SET_MODE carry them."""

from enum import Enum

AUTO = 4
"""The main mode of all that the navigator flies."""


def main_and_sub_mode(custom_mode: int) -> tuple[int, int]:
    return (custom_mode >> 16) & 0xFF, custom_mode >> 24


class Mode(Enum):
    """A flight mode. The value is PX4's main mode and sub-mode."""

    OTHER = (0, 0)
    MANUAL = (1, 0)
    ALTITUDE = (2, 0)
    POSITION = (3, 0)
    POSITION_SLOW = (3, 2)
    TAKEOFF = (4, 2)
    HOLD = (4, 3)
    MISSION = (4, 4)
    RETURN = (4, 5)
    LAND = (4, 6)
    ACRO = (5, 0)
    OFFBOARD = (6, 0)
    STABILIZED = (7, 0)
    TERMINATION = (10, 0)

    @classmethod
    def from_custom_mode(cls, custom_mode: int) -> "Mode":
        return _BY_VALUE.get(main_and_sub_mode(custom_mode), cls.OTHER)

    @property
    def custom_mode(self) -> int:
        return self.value[0] << 16 | self.value[1] << 24

    @property
    def is_automatic(self) -> bool:
        """Whether it is one of the navigator's."""
        return main_and_sub_mode(self.custom_mode)[0] == AUTO

    @property
    def nav_state(self) -> int:
        """The number in PX4's `vehicle_status` topic."""
        return _NAV_STATES[self]

    def __str__(self) -> str:
        return "another mode" if self is Mode.OTHER else self.name.replace("_", " ").title()


OFFBOARD_LOSS_ACTIONS = {0: Mode.POSITION, 3: Mode.RETURN, 4: Mode.LAND, 5: Mode.HOLD}
"""The values of COM_OBL_RC_ACT with which PX4 keeps the vehicle in hand."""
_DESCEND = (4, 20)
"""The failsafe's landing without a position. v1.18 names it apart, and earlier firmware calls it Land."""
_BY_VALUE = {mode.value: mode for mode in Mode} | {_DESCEND: Mode.LAND}
_NAV_STATES = {
    Mode.OTHER: 255, Mode.MANUAL: 0, Mode.ALTITUDE: 1, Mode.POSITION: 2, Mode.MISSION: 3, Mode.HOLD: 4,
    Mode.RETURN: 5, Mode.ACRO: 10, Mode.OFFBOARD: 14, Mode.STABILIZED: 15, Mode.TAKEOFF: 17, Mode.LAND: 18,
    Mode.TERMINATION: 13, Mode.POSITION_SLOW: 6,
}  # fmt: skip
