"""The tilt in the thrust setpoint, with each servo declared as a motor of PX4's allocator."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from hil.parameters import servo_motors
from hil.parameters.geometry import for_geometry
from hil.parameters.real_vehicle import two_way_rotors
from hil.parameters.servo_curves import HingeCurves, OutputScale
from hil.parameters.settings import FirmwareSettings
from hil.px4.client import Client
from hil.px4.firmware import thrust_vector_obstacle
from hil.px4.outputs import FIRST_MOTOR, Output
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoInputs, ServoMix, before_thrust_model
from hil.routes.route import Route, SideEffect, TiltEncoder
from hil.scenario.vehicle import Vehicle


class AllocatorRoute(Route):
    """PX4 levels the servos in every mode of its own, since none asks for a sideways thrust."""

    name, described = "allocator", "the allocator"
    scale = OutputScale.CENTRED
    mean_age = 0.0
    in_own_modes = "zero tilt"
    in_thrust_vector = True

    def functions(self, vehicle: Vehicle) -> list[int]:
        first = FIRST_MOTOR + len(vehicle.rotors.positions)
        return list(range(first, first + len(vehicle.servos())))

    def vehicle_obstacle(self, vehicle: Vehicle) -> str | None:
        return servo_motors.vehicle_obstacle(vehicle) or super().vehicle_obstacle(vehicle)

    def firmware_obstacle(self, settings: Mapping[str, Value], ours: Collection[Output] = ()) -> str | None:
        return thrust_vector_obstacle(settings)

    def parameters(self, vehicle: Vehicle) -> dict[str, Value]:
        geometry = for_geometry(vehicle) if vehicle.hinges else {}
        return {name: geometry.get(name, value) for name, value in servo_motors.declaration(vehicle).items()}

    def faults(self, vehicle: Vehicle, settings: FirmwareSettings, gimbal_runs: bool) -> str | None:
        if not vehicle.hinges and (obstacle := self.firmware_obstacle(settings)):  # any firmware yaws by them
            return f"{obstacle}; push the vehicle's parameters for another route"
        wanted = self.parameters(vehicle)
        wanted["CA_R_REV"] = int(wanted["CA_R_REV"]) | two_way_rotors(vehicle, settings)
        if wrong := settings.differing(wanted):
            return f"the allocator would not pass it on as it is; {settings.remedy(wrong)}"
        return None

    def side_effects(self, vehicle: Vehicle, settings: FirmwareSettings) -> Iterator[SideEffect]:
        if settings.get("THR_MDL_FAC") and any(share.twist for share in vehicle.hinge_shares()):
            found = "it bends the servos' outputs, so the gain of PX4's yaw loop changes with the tilt"
            yield SideEffect("THR_MDL_FAC", found, "set it to 0, and MPC_THR_HOVER to the hover throttle")
        if len(vehicle.rotors.positions) == 6 and settings.get("CA_FAILURE_MODE", 0):
            found = (
                "PX4 counts the servo as a seventh motor, and will not stop the one opposite a failed motor"
            )
            yield SideEffect("motor failure", found, 'if you rely on that, push servo.route = "gimbal"')

    def levelling(self, settings: FirmwareSettings) -> tuple[str | None, str | None]:
        return "in every mode", None

    def test_value(self, output: float, settings: Mapping[str, Value]) -> float:
        """The test too passes through PX4's thrust curve."""
        return before_thrust_model(output, float(settings["THR_MDL_FAC"]))

    def encoder(self, vehicle: Vehicle, settings: Mapping[str, Value], client: Client) -> TiltEncoder:
        return _Encoder(vehicle, settings)


class _Encoder(TiltEncoder):
    def __init__(self, vehicle: Vehicle, settings: Mapping[str, Value]) -> None:
        self._curves = HingeCurves(vehicle, AllocatorRoute.scale)
        self._mix = ServoMix(settings, len(vehicle.servos()))

    def servo_inputs(self, angles: Sequence[float]) -> ServoInputs:
        return self._mix.inputs(self.motor_outputs(angles))

    def motor_outputs(self, angles: Sequence[float]) -> list[float]:
        return self._curves.outputs(angles)


class _AmongTheMotors(AllocatorRoute):
    """The same outputs where we command all motors, which needs no thrust vector of the firmware."""

    described = "the motors' commands"

    def firmware_obstacle(self, settings: Mapping[str, Value], ours: Collection[Output] = ()) -> str | None:
        return None


ALLOCATOR = AllocatorRoute()
AMONG_THE_MOTORS: AllocatorRoute = _AmongTheMotors()
