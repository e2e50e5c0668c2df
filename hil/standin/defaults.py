"""The parameters that the stand-in acts on, at the values of a stock PX4."""

from hil.parameters.servo_outputs import PIXHAWK
from hil.px4.parameters import Value

_RATE_GAINS = {"ROLL": (0.15, 0.2, 0.003), "PITCH": (0.15, 0.2, 0.003), "YAW": (0.2, 0.1, 0.0)}
_ROTORS = ((0.1515, 0.245, 0.05), (-0.1515, -0.1875, 0.05), (0.1515, -0.245, -0.05), (-0.1515, 0.1875, -0.05))
_ROTOR_KEYS = ("PX", "PY", "KM", "PZ", "CT", "AX", "AY", "AZ")

STOCK: dict[str, Value] = {
    "CA_AIRFRAME": 0,
    "CA_ROTOR_COUNT": 4,
    "CA_R_REV": 0,
    "COM_FLTMODE_BOOT": 4,
    "MC_AIRMODE": 0,
    "THR_MDL_FAC": 0.0,
    "MC_BAT_SCALE_EN": 0,
    "MC_YAW_TQ_CUTOFF": 2.0,
    "IMU_GYRO_CUTOFF": 40.0,
    "IMU_DGYRO_CUTOFF": 20.0,
    "MC_ROLL_P": 4.0,
    "MC_PITCH_P": 4.0,
    "MC_YAW_P": 2.8,
    "MPC_XY_P": 0.95,
    "MPC_XY_VEL_P_ACC": 1.8,
    "MPC_XY_VEL_I_ACC": 0.4,
    "MPC_Z_P": 1.0,
    "MPC_Z_VEL_P_ACC": 4.0,
    "MPC_Z_VEL_I_ACC": 2.0,
    "MPC_TILTMAX_AIR": 45.0,
    "LNDMC_ROT_MAX": 20.0,
    "LNDMC_XY_VEL_MAX": 1.5,
    "MPC_THR_HOVER": 0.5,
    "MPC_THR_MIN": 0.12,
    "MPC_MANTHR_MIN": 0.08,
    "MPC_TKO_RAMP_T": 3.0,
    "MPC_TKO_SPEED": 1.5,
    "MPC_LAND_SPEED": 0.7,
    "MIS_TAKEOFF_ALT": 2.5,
    "COM_OF_LOSS_T": 1.0,
    "COM_OBL_RC_ACT": 0,
    "COM_DISARM_LAND": 2.0,
    "COM_RC_IN_MODE": 3,
    "COM_RC_OVERRIDE": 1,
    "MAV_0_CONFIG": 101,
    "SER_TEL2_BAUD": 921_600,
    "UXRCE_DDS_CFG": 0,
    "UXRCE_DDS_KEY": 1,
    "UXRCE_DDS_SYNCC": 0,
    "UXRCE_DDS_SYNCT": 1,
    "SYS_AUTOSTART": 4001,
    "SYS_HITL": 0,
    "EKF2_EN": 1,
    "EKF2_GPS_CTRL": 7,
    "SYS_HAS_GPS": 1,
    "SYS_HAS_MAG": 1,
    "GPS_1_CONFIG": 201,
    "MNT_MODE_IN": -1,
    "MNT_MODE_OUT": 0,
    **{f"MNT_RANGE_{axis}": span for axis, span in (("ROLL", 90.0), ("PITCH", 90.0), ("YAW", 360.0))},
    **{f"MNT_OFF_{axis}": 0.0 for axis in ("ROLL", "PITCH", "YAW")},
    **{
        f"MC_{axis}RATE_{term}": gain
        for axis, gains in _RATE_GAINS.items()
        for term, gain in zip(("P", "I", "D", "K", "FF"), (*gains, 1.0, 0.0), strict=True)
    },
    **{
        f"CA_ROTOR{rotor}_{key}": value
        for rotor, values in enumerate([*_ROTORS, *[(0.0, 0.0, 0.05)] * 8])
        for key, value in zip(_ROTOR_KEYS, (*values, 0.0, 6.5, 0.0, 0.0, -1.0), strict=True)
    },
    **{f"CA_R{rotor}_SLEW": 0.0 for rotor in range(12)},
    **PIXHAWK,
    **{f"PWM_MAIN_FUNC{channel}": 100 + channel for channel in range(1, 5)},
}
