"""The parameters that a planner reads and sets. They are ours, and none reaches the autopilot."""

import math

from hil.live.vehicle_view import PlannerSetup
from hil.px4.parameters import Value

HEEDED: dict[str, Value] = {
    "MIS_TAKEOFF_ALT": 2.5,
    "MPC_LAND_SPEED": 0.7,
    "MPC_TKO_SPEED": 1.5,
    "MPC_XY_CRUISE": 5.0,
    "MPC_XY_VEL_MAX": 12.0,
    "MPC_Z_VEL_MAX_DN": 1.5,
    "MPC_Z_VEL_MAX_UP": 3.0,
    "NAV_ACC_RAD": 2.0,
    "RTL_RETURN_ALT": 30.0,
}
"""Those that shape a flight, with PX4's defaults for a multicopter. All are positive."""
_WHOLE = {
    "CAL_ACC0_ID": 1, "CAL_GYRO0_ID": 1, "CAL_MAG0_ID": 1, "COM_ARM_WO_GPS": 1, "COM_OBL_RC_ACT": 5,
    "COM_RCL_EXCEPT": 0, "COM_RC_IN_MODE": 3, "MAV_COMP_ID": 1, "MAV_TYPE": 2, "MPC_YAW_MODE": 0,
    "NAV_DLL_ACT": 0, "NAV_RCL_ACT": 2, "SYS_HITL": 0,
}  # fmt: skip
_REAL = {
    "COM_DISARM_LAND": 2.0, "COM_DISARM_PRFLT": 10.0, "MPC_ACC_HOR": 3.0, "MPC_ACC_HOR_MAX": 5.0,
    "MPC_TILTMAX_AIR": 45.0, "MPC_XY_P": 0.95, "MPC_Z_P": 1.0, "NAV_MC_ALT_RAD": 0.8, "RTL_DESCEND_ALT": 10.0,
    "RTL_LAND_DELAY": 0.0,
}  # fmt: skip
"""Both: others that scripts and MAVSDK read."""
_MOST = 2000
"""PX4 has about so many. A planner can make up names without end."""


class VirtualParameters:
    """Takes any name, since we cannot know all of PX4's."""

    def __init__(self, setup: PlannerSetup) -> None:
        self.values: dict[str, Value] = {**HEEDED, **_WHOLE, **_REAL}
        self.values |= {
            "COM_OF_LOSS_T": float(setup.timeout),
            "MAV_SYS_ID": setup.system,
            "MPC_THR_HOVER": setup.hover_thrust,
        }

    def __getitem__(self, name: str) -> float:
        return self.values[name]

    def add_autopilots(self, values: dict[str, Value]) -> None:
        """Those that we have read from the real one can be read too."""
        self.values = values | self.values

    def set(self, name: str, value: Value) -> None:
        """Raises `ValueError` for a value that is not taken."""
        present = self.values.get(name, value)
        if type(present) is not type(value):  # as in PX4
            raise ValueError(f"it takes {'an integer' if isinstance(present, int) else 'a float'}")
        if name in HEEDED and not 0.0 < value < math.inf:
            raise ValueError("it must be positive")
        if name not in self.values and len(self.values) >= _MOST:
            raise ValueError("there are too many")
        self.values[name] = value
