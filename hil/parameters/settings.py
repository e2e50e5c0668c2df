"""The one table of the PX4 settings that we need, with the names that each has had.

Our code calls a setting by its first name. `FirmwareSettings` finds the name that an autopilot has,
from its parameters and never from its version: forks and untagged builds report anything.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from hil.errors import AutopilotError
from hil.px4.configurator import Configurator, Steps
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.px4.outputs import MOTORS
from hil.px4.parameters import Value, same
from hil.px4.requests import TRIES

_BRIEFLY = 4
STICKS_OVERRIDE_OFFBOARD = 2
"""The bit in COM_RC_OVERRIDE."""


class Spelling(NamedTuple):
    """The parameters that hold a setting in some firmware."""

    names: tuple[str, ...]
    encode: Callable[[Value], tuple[Value, ...]] = lambda value: (value,)
    decode: Callable[..., Value] = lambda value: value


class Setting(NamedTuple):
    """One thing that we need of PX4, whatever it is called."""

    meaning: str
    later: tuple[Spelling, ...] = ()
    optional: bool = False
    """Firmware without it does not have the behaviour that it controls."""
    at_boot: bool = False
    """PX4 takes a new value only when it starts."""


def _renamed(*names: str) -> tuple[Spelling, ...]:
    return tuple(Spelling((name,)) for name in names)


_WHOLE_MILLISECONDS = tuple(
    Spelling((name,), lambda delay: (round(delay),)) for name in ("SENS_GPS0_DELAY", "SENS_GNSS0_DELAY")
)
_PITCH_LIMITS = Spelling(
    ("MNT_MIN_PITCH", "MNT_MAX_PITCH"),
    lambda span: (-span / 2.0, span / 2.0),
    lambda least, most: most - least if same(-least, most) else math.nan,
)
_OVERRIDE_SPEED = Spelling(
    ("MAN_OVERRIDE_SPD",), lambda modes: (1.0 if modes else -1.0,), lambda speed: 3 if speed >= 0.0 else 0
)

SETTINGS: dict[str, Setting] = {
    # The link to the motors
    "UXRCE_DDS_CFG": Setting("the port of the uXRCE-DDS client", at_boot=True),
    "UXRCE_DDS_KEY": Setting("that client's key", at_boot=True),
    "UXRCE_DDS_SYNCT": Setting("whether that client first sets its clock by ours", at_boot=True),
    "UXRCE_DDS_SYNCC": Setting("whether it sets the calendar too", at_boot=True),
    **{
        f"SER_{port}_BAUD": Setting(f"the baud rate of {port}", at_boot=True)
        for port in ("TEL1", "TEL2", "TEL3", "TEL4", "GPS1", "GPS2")
    },
    # The airframe
    "SYS_AUTOSTART": Setting("the airframe", at_boot=True),
    "SYS_CTRL_ALLOC": Setting("the choice of the allocator over the old mixers", optional=True, at_boot=True),
    "CA_AIRFRAME": Setting("the kind of airframe"),
    "CA_ROTOR_COUNT": Setting("the number of rotors"),
    **{
        f"CA_ROTOR{rotor}_{key}": Setting(f"the {meaning} of rotor {rotor + 1}")
        for rotor in range(len(MOTORS))
        for key, meaning in (
            ("PX", "forward position"),
            ("PY", "sideways position"),
            ("PZ", "vertical position"),
            ("AX", "axis's forward part"),
            ("AY", "axis's sideways part"),
            ("AZ", "axis's vertical part"),
            ("KM", "reaction torque"),
            ("CT", "thrust coefficient"),
        )
    },
    **{f"CA_R{rotor}_SLEW": Setting(f"the slew limit of rotor {rotor + 1}") for rotor in range(len(MOTORS))},
    "CA_R_REV": Setting("which motors can reverse"),
    **{name: Setting("a sign of v1.18", optional=True) for name in NEWER_THAN_THRUST_VECTOR},
    "THR_MDL_FAC": Setting("the thrust curve"),
    "MPC_THR_HOVER": Setting("the hover thrust"),
    "HTE_THR_RANGE": Setting("how far the estimate of the hover thrust may go", optional=True),
    "HTE_HT_NOISE": Setting("how fast that estimate moves", optional=True),
    "MPC_THR_MIN": Setting("the least thrust of PX4's position controller"),
    "MPC_MANTHR_MIN": Setting("the least thrust of the pilot's stick, which the land detector goes by"),
    "MC_BAT_SCALE_EN": Setting("the scaling of thrust by the battery's state"),
    # PX4's controllers
    **{
        f"MC_{axis}RATE_{term}": Setting(f"the {axis.lower()} rate loop's gain {term}")
        for axis in ("ROLL", "PITCH", "YAW")
        for term in ("K", "P", "I", "D", "FF")
    },
    "MC_YAW_TQ_CUTOFF": Setting("the filter on the yaw torque", optional=True),
    **{f"MC_{axis}_P": Setting(f"the {axis.lower()} gain") for axis in ("ROLL", "PITCH", "YAW")},
    **{
        f"MPC_{axis}_{term}": Setting(f"the {direction} {meaning}")
        for axis, direction in (("XY", "horizontal"), ("Z", "vertical"))
        for term, meaning in (
            ("P", "position gain"),
            ("VEL_P_ACC", "velocity gain"),
            ("VEL_I_ACC", "integral gain"),
        )
    },
    "MPC_TILTMAX_AIR": Setting("the widest lean of PX4's position controller"),
    "MIS_TAKEOFF_ALT": Setting("the take-off height"),
    # Offboard and the failsafes
    "MAV_FWDEXTSP": Setting("whether setpoints are taken from MAVLink"),
    "COM_OF_LOSS_T": Setting("the time without setpoints before the failsafe"),
    "COM_OBL_RC_ACT": Setting("the failsafe for lost setpoints"),
    "COM_RC_IN_MODE": Setting("the source of the sticks"),
    "COM_RC_OVERRIDE": Setting("whether a stick movement takes the vehicle", (_OVERRIDE_SPEED,)),
    "NAV_DLL_ACT": Setting("the failsafe for a lost ground station"),
    "FD_FAIL_R": Setting("the roll that counts as a failure"),
    "FD_FAIL_P": Setting("the pitch that counts as a failure"),
    "COM_MOT_TEST_EN": Setting("whether the actuator test is allowed", optional=True),
    # The gimbal output
    "MNT_MODE_IN": Setting("who commands the gimbal", at_boot=True),
    "MNT_MODE_OUT": Setting("the kind of gimbal", at_boot=True),
    "MNT_DO_STAB": Setting("the gimbal's stabilisation"),
    "MNT_RANGE_PITCH": Setting("the gimbal's pitch range", (_PITCH_LIMITS,)),
    "MNT_RANGE_ROLL": Setting("the gimbal's roll range"),
    "MNT_RANGE_YAW": Setting("the gimbal's yaw range"),
    **{
        f"MNT_OFF_{axis}": Setting(f"the gimbal's {axis.lower()} offset", optional=True)
        for axis in ("ROLL", "PITCH", "YAW")
    },
    "MNT_TAU": Setting("the lag that PX4 adds to the gimbal output", optional=True),
    "MNT_LND_P_MIN": Setting("the gimbal's least pitch on the ground", optional=True),
    "MNT_LND_P_MAX": Setting("the gimbal's most pitch on the ground", optional=True),
    # Sensors and the estimator
    "EKF2_EN": Setting("whether the estimator runs", optional=True),
    "EKF2_GPS_DELAY": Setting("the age of a GPS fix, in ms", _WHOLE_MILLISECONDS, at_boot=True),
    "EKF2_PREDICT_US": Setting("the estimator's step", optional=True, at_boot=True),
    "EKF2_DELAY_MAX": Setting("the estimator's horizon, in ms", optional=True, at_boot=True),
    "EKF2_HGT_MODE": Setting("the source of the height, up to v1.13", optional=True, at_boot=True),
    "EKF2_AVEL_DELAY": Setting("a delay that sets the horizon up to v1.14", optional=True, at_boot=True),
    "EKF2_ANGERR_INIT": Setting("the uncertainty of the first attitude", optional=True, at_boot=True),
    "EKF2_TAU_POS": Setting("how fast corrections reach the position"),
    "EKF2_TAU_VEL": Setting("how fast corrections reach the velocity"),
    "EKF2_GPS_P_NOISE": Setting("the noise of the GPS position"),
    "EKF2_GPS_V_NOISE": Setting("the noise of the GPS velocity"),
    "EKF2_ACC_NOISE": Setting("the noise of the accelerometer"),
    "EKF2_MAG_NOISE": Setting("the noise of the magnetometer"),
    "EKF2_MAG_DECL": Setting("the magnetic declination"),
    **{
        f"EKF2_GPS_POS_{axis}": Setting(
            f"the GPS antenna's position in {axis.lower()}",
            _renamed(f"SENS_GPS0_OFF{axis}", f"SENS_GNSS0_OFF{axis}"),
        )
        for axis in "XYZ"
    },
    **{f"EKF2_IMU_POS_{axis}": Setting(f"the IMU's position in {axis.lower()}") for axis in "XYZ"},
    "SENS_BOARD_ROT": Setting("the board's rotation", at_boot=True),
    **{f"SENS_BOARD_{axis}_OFF": Setting(f"the board's level offset about {axis.lower()}") for axis in "XYZ"},
    "SENS_IMU_AUTOCAL": Setting("the IMU's calibration in flight", optional=True),
    "SENS_MAG_AUTOCAL": Setting("the magnetometer's calibration in flight", optional=True),
    "IMU_GYRO_CAL_EN": Setting("the gyro's calibration at rest", optional=True, at_boot=True),
    "GPS_1_CONFIG": Setting("the first GPS receiver's port", optional=True, at_boot=True),
    "GPS_2_CONFIG": Setting("the second GPS receiver's port", optional=True, at_boot=True),
    "UAVCAN_ENABLE": Setting("DroneCAN's sensors and outputs", optional=True, at_boot=True),
    # Motion capture
    "EKF2_EV_CTRL": Setting("what is fused of the poses; it needs v1.14 or later"),
    "EKF2_EV_DELAY": Setting("the age of a pose, in ms", at_boot=True),
    "EKF2_EV_NOISE_MD": Setting("whether a pose's own covariance counts"),
    "EKF2_EVP_NOISE": Setting("the noise of a pose's position"),
    "EKF2_EVA_NOISE": Setting("the noise of a pose's angles"),
    "EKF2_HGT_REF": Setting("the sensor that defines the height", at_boot=True),
    "EKF2_BARO_CTRL": Setting("whether the barometer is fused"),
    "EKF2_GPS_CTRL": Setting("what is fused of the GPS"),
    "EKF2_MAG_TYPE": Setting("how the compass is fused", at_boot=True),
    "SYS_HAS_GPS": Setting("whether there is a GPS", at_boot=True),
    "SYS_HAS_MAG": Setting("whether there is a compass", at_boot=True),
    "COM_ARM_WO_GPS": Setting("whether it arms without a GPS fix"),
    # Simulation
    "SYS_HITL": Setting("HITL mode", at_boot=True),
    **{
        f"HIL_ACT_FUNC{channel}": Setting("a simulated output, which only firmware with pwm_out_sim has")
        for channel in range(1, 17)
    },
    "CBRK_SUPPLY_CHK": Setting("the check of the power supply"),
    "SIM_BAT_DRAIN": Setting("the life of the simulated battery", optional=True),
    "SIH_MASS": Setting("the mass in PX4's built-in simulator", optional=True),
    "SDLOG_PROFILE": Setting("what PX4 logs", optional=True, at_boot=True),
}

FIRST_NAMES = {
    name: first
    for first, setting in SETTINGS.items()
    for spelling in setting.later
    for name in spelling.names
}
"""The first name of each setting, by its later ones."""


def spellings(name: str, renamed: Mapping[str, str] | None = None) -> list[Spelling]:
    """All that a setting is known by. `renamed` is a scenario's `px4.names`, and comes first."""
    given = [Spelling((new,)) for old, new in (renamed or {}).items() if FIRST_NAMES.get(old, old) == name]
    return [*given, Spelling((name,)), *(SETTINGS[name].later if name in SETTINGS else ())]


def in_every_spelling(
    values: Mapping[str, Value], renamed: Mapping[str, str] | None = None
) -> dict[str, Value]:
    """The values for a firmware that is not known yet. It takes the names that it has."""
    spelt: dict[str, Value] = {}
    for name, value in values.items():
        for spelling in spellings(name, renamed):
            spelt |= zip(spelling.names, spelling.encode(value), strict=True)
    return spelt


def is_optional(name: str) -> bool:
    setting = SETTINGS.get(FIRST_NAMES.get(name, name))
    return setting is not None and setting.optional


class FirmwareSettings(Mapping[str, Value]):
    """An autopilot's parameters, each setting under its first name."""

    def __init__(self, parameters: Mapping[str, Value], renamed: Mapping[str, str] | None = None) -> None:
        self.parameters, self._renamed = parameters, renamed

    def __getitem__(self, name: str) -> Value:
        if name in self.parameters and not self._renamed:  # the watch asks at every tick
            return self.parameters[name]
        if (spelling := self._spelling(name)) is None:
            raise KeyError(name)
        return spelling.decode(*(self.parameters[part] for part in spelling.names))

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.parameters, *filter(self._spelling, SETTINGS)]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _spelling(self, name: str) -> Spelling | None:
        known = spellings(name, self._renamed)
        return next((one for one in known if all(part in self.parameters for part in one.names)), None)

    def read(self, configurator: Configurator, names: Iterable[str]) -> Steps[None]:
        """Ask for those of these settings that have not come yet, under each name that they have had."""
        firsts = dict.fromkeys(FIRST_NAMES.get(name, name) for name in names)
        # PX4 does not answer for a name that it lacks, so first ask briefly, then insist on what is needed.
        for tries, wanted in ((_BRIEFLY, list(firsts)), (TRIES, self.missing(firsts))):
            known = (one for name in wanted if name not in self for one in spellings(name, self._renamed))
            yield from configurator.parameters(
                dict.fromkeys(part for one in known for part in one.names), tries
            )

    def name(self, name: str) -> str:
        """What this firmware calls a setting."""
        return " and ".join((self._spelling(name) or Spelling((name,))).names)

    def remedy(self, values: Mapping[str, Value]) -> str:
        """Advice such as "set A to 1 and B to 2", in this firmware's names."""
        steps = [f"{name} to {value:g}" for name, value in self.translate(values).items()]
        return "set " + (", ".join(steps[:-1]) + " and " if steps[1:] else "") + "".join(steps[-1:])

    def differing(self, values: Mapping[str, Value], tolerance: float = 1e-4) -> dict[str, Value]:
        """Those of the values that this firmware holds otherwise."""
        return {
            name: value
            for name, value in values.items()
            if name in self and not abs(self[name] - value) <= tolerance
        }

    def translate(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """The values, given under any of their names, under this firmware's. What it lacks is left out."""
        given, translated = FirmwareSettings(values, self._renamed), {}
        for name, value in values.items():
            first = FIRST_NAMES.get(name, name)
            spelling = self._spelling(first)
            if name in self.parameters and (spelling is None or name in spelling.names):
                translated[name] = value
            elif spelling and first in given and not any(part in values for part in spelling.names):
                kept = same(self[first], given[first])  # several values may mean the same
                present = (self.parameters[part] for part in spelling.names)
                translated |= zip(
                    spelling.names, present if kept else spelling.encode(given[first]), strict=True
                )
        return translated

    def missing(self, names: Iterable[str]) -> list[str]:
        """Those that the firmware has under no known name, and cannot do without."""
        firsts = dict.fromkeys(FIRST_NAMES.get(name, name) for name in names if name not in self.parameters)
        return [name for name in firsts if name not in self and not is_optional(name)]

    def require(self, names: Iterable[str]) -> None:
        if missing := self.missing(names):
            raise AutopilotError(self.explain(missing))

    def explain(self, missing: list[str]) -> str:
        def described(name: str) -> str:
            names = " or ".join(" and ".join(one.names) for one in spellings(name, self._renamed))
            return f"{names} ({SETTINGS[name].meaning})" if name in SETTINGS else names

        more = f", and {len(missing) - 4} more" if missing[4:] else ""
        return (
            f"this firmware has no {', no '.join(map(described, missing[:4]))}{more}. If PX4 has renamed it, "
            "its src/lib/parameters/param_translation.cpp has the new name: give that with "
            f"--set px4.names.{missing[0]}=NEW_NAME"
        )
