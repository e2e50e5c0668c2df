"""The tilt through PX4's gimbal module, which is set to pass it on unchanged."""

import math
from collections.abc import Collection, Iterator, Mapping

from gacore import from_euler, to_quaternion
from hil.parameters.output_roles import rests_as_a_tilt_servo
from hil.parameters.servo_curves import OutputScale, ServoCurves
from hil.parameters.settings import FirmwareSettings
from hil.px4.client import Client
from hil.px4.messages import AUTOPILOT_COMPONENT, IDENTITY, gimbal_claim_message, gimbal_fields
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.outputs import GIMBAL_AXES, GIMBAL_AXIS_NAMES, Output, output_functions
from hil.px4.parameters import Value
from hil.px4.wire import mavlink
from hil.routes.route import Route, SideEffect, TiltEncoder, for_offboard_loss
from hil.scenario.vehicle import Vehicle

_MODES: dict[str, Value] = {"MNT_MODE_IN": 4, "MNT_MODE_OUT": 0}
"""Commands from MAVLink's gimbal protocol 2 alone, to PX4's own outputs."""
_SINCE_LEVELLING = "EKF2_EN"
"""A parameter that came with v1.15, as did Land's and Return's setting the gimbal to neutral."""
TELLING_PARAMETERS = (*_MODES, _SINCE_LEVELLING)
"""Those that show whether a firmware has this route. PX4 may not list them."""
_WIDEST_RANGE = 175.0
"""Degrees. PX4 reads the angles out of a quaternion, which fails at 90 degrees of pitch."""
_POSITION_SLOW = 9
"""In COM_FLTMODE1 to COM_FLTMODE6."""


class GimbalRoute(Route):
    """PX4 levels the servos on entering Land or Return."""

    name, described = "gimbal", "the gimbal output"
    scale = OutputScale.CENTRED
    mean_age = 0.012
    failsafe = Mode.LAND
    in_own_modes = "zero tilt in Land and Return"

    def functions(self, vehicle: Vehicle) -> list[int]:
        return list(GIMBAL_AXES[: len(vehicle.servos())])

    def vehicle_obstacle(self, vehicle: Vehicle) -> str | None:
        if not vehicle.hinges and (count := len(vehicle.servos())) > len(GIMBAL_AXES):
            return f"the gimbal has {len(GIMBAL_AXES)} axes, and the vehicle {count} servos"
        return super().vehicle_obstacle(vehicle)

    def firmware_obstacle(self, settings: Mapping[str, Value], ours: Collection[Output] = ()) -> str | None:
        if "MNT_MODE_IN" not in settings:
            return "this firmware has no gimbal module"
        if _SINCE_LEVELLING not in settings:
            return "this firmware does not set the gimbal to neutral on landing; v1.15 and later do"
        others = [
            output
            for output, function in output_functions(settings).items()
            if function in GIMBAL_AXES and output not in ours
        ]
        if not ours:
            others = [output for output in others if not rests_as_a_tilt_servo(output, settings)]
        if others or (settings["MNT_MODE_IN"] >= 0 and settings.get("MNT_MODE_OUT", 0) != 0):
            return "the gimbal is in use, as for a camera"
        return None

    def restart_obstacle(self, settings: FirmwareSettings, gimbal_runs: bool) -> str | None:
        if gimbal_runs and not settings.differing(_MODES):
            return None
        return f"PX4 was started without its gimbal module; {settings.remedy(_MODES)}, and restart it"

    def parameters(self, vehicle: Vehicle) -> dict[str, Value]:
        return _MODES | _ranges(vehicle) | self.parameters_beside_another_plant(vehicle)

    def parameters_beside_another_plant(self, vehicle: Vehicle) -> dict[str, Value]:
        """No stabilisation, offset or lag."""
        offsets = {f"MNT_OFF_{axis}": 0.0 for axis in _axes(vehicle)}
        return {"MNT_DO_STAB": 0, "MNT_TAU": 0.0, **offsets, "MNT_LND_P_MIN": -90.0, "MNT_LND_P_MAX": 90.0}

    def faults(self, vehicle: Vehicle, settings: FirmwareSettings, gimbal_runs: bool) -> str | None:
        wrong = settings.differing(_MODES | self.parameters_beside_another_plant(vehicle))
        ranges = _ranges(vehicle)
        wrong |= {name: span for name, span in ranges.items() if not 1.0 <= settings[name] <= _WIDEST_RANGE}
        if wrong:
            return f"the gimbal would not pass it on as it is; {settings.remedy(wrong)}, and reboot"
        return None if gimbal_runs else "the gimbal module does not run; reboot the autopilot"

    def side_effects(self, vehicle: Vehicle, settings: FirmwareSettings) -> Iterator[SideEffect]:
        switches = [f"COM_FLTMODE{slot}" for slot in range(1, 7)]
        if slow := [name for name in switches if settings.get(name) == _POSITION_SLOW]:
            found = f"{slow[0]} is Position Slow, which seizes the gimbal and holds the rotors tilted"
            yield SideEffect("flight modes", found, "put another mode on that switch")

    def levelling(self, settings: FirmwareSettings) -> tuple[str | None, str | None]:
        if _SINCE_LEVELLING not in settings:
            return None, "flash PX4 v1.15 or later"
        mode = OFFBOARD_LOSS_ACTIONS.get(int(settings["COM_OBL_RC_ACT"]))
        if mode in (Mode.LAND, Mode.RETURN):
            return f"in {mode}", None
        return None, f"only Land and Return level them: {settings.remedy(for_offboard_loss(self.failsafe))}"

    def encoder(self, vehicle: Vehicle, settings: Mapping[str, Value], client: Client) -> TiltEncoder:
        return _Encoder(vehicle, settings, client)


def _axes(vehicle: Vehicle) -> tuple[str, ...]:
    return GIMBAL_AXIS_NAMES[: len(vehicle.servos())]


def _ranges(vehicle: Vehicle) -> dict[str, Value]:
    """With these the gimbal's pitch is the tilt of a linear servo. A flight takes what it finds."""
    span = 2.0 * max(map(abs, vehicle.servo.travel_deg))
    return {f"MNT_RANGE_{axis}": span for axis in _axes(vehicle)}


class _Encoder(TiltEncoder):
    period = 0.008
    """The gimbal module samples its commands, so it needs fresh ones."""

    def __init__(self, vehicle: Vehicle, settings: Mapping[str, Value], client: Client) -> None:
        self._curves, self._client = ServoCurves(vehicle.servo, GimbalRoute.scale), client
        self._half_ranges = [math.radians(settings[name]) / 2.0 for name in _ranges(vehicle)]

    def frames(self, tilt: float, claim: bool) -> list[bytes]:
        system, encode = self._client.system or 0, self._client.encode
        outputs = zip(self._curves.outputs(tilt), self._half_ranges, strict=True)
        pitch, roll, yaw, *_ = (*(output * half for output, half in outputs), 0.0, 0.0)
        fields = gimbal_fields(system, to_quaternion(from_euler(roll, pitch, yaw)))
        claims = [encode(gimbal_claim_message(system))] if claim else []
        return [*claims, encode.fields(mavlink.MAVLINK_MSG_ID_GIMBAL_MANAGER_SET_ATTITUDE, *fields)]

    @property
    def in_command(self) -> bool:
        return self._client.gimbal_owner == IDENTITY

    @property
    def rival(self) -> tuple[int, int] | None:
        """PX4's own navigator takes the gimbal only to level it."""
        owner, autopilot = self._client.gimbal_owner, (self._client.system, AUTOPILOT_COMPONENT)
        return None if owner in (IDENTITY, (0, 0), autopilot) else owner


GIMBAL = GimbalRoute()
