"""Which of the three routes carries the tilt: the one to set up, and the one that an autopilot has."""

from collections.abc import Mapping

from hil.errors import AutopilotError, InputError
from hil.parameters import servo_motors
from hil.parameters.output_roles import rests_as_a_tilt_servo
from hil.parameters.servo_curves import TiltRoute, centring_obstacle
from hil.px4.allocator import has_legacy_mixer, lifting_rotors
from hil.px4.outputs import FIRST_ACTUATOR, FIRST_MOTOR, GIMBAL_AXES, Output, output_functions
from hil.px4.parameters import Value
from hil.scenario.vehicle import Vehicle

Obstacles = Mapping[TiltRoute, str | None]
"""Why an autopilot cannot serve each route."""


def vehicle_obstacle(vehicle: Vehicle, route: TiltRoute) -> str | None:
    """Why a route cannot carry this vehicle's servos, if it cannot."""
    count = len(vehicle.servos())
    if vehicle.hinges and route is not TiltRoute.ALLOCATOR:
        return "[[hinges]] go only by the allocator"
    if route is TiltRoute.ACTUATOR:
        return None
    if route is TiltRoute.GIMBAL and count > len(GIMBAL_AXES):
        return f"the gimbal has {len(GIMBAL_AXES)} axes, and the vehicle {count} servos"
    too_many = servo_motors.vehicle_obstacle(vehicle) if route is TiltRoute.ALLOCATOR else None
    return too_many or next(filter(None, map(centring_obstacle, vehicle.hinge_tables())), None)


def preferred_route(vehicle: Vehicle, obstacles: Obstacles | None = None) -> tuple[TiltRoute, str | None]:
    """The route to set up, and a notice if PX4 cannot level the rotors on it.

    Without `obstacles` the firmware is not known, and only the vehicle file can choose the allocator.
    """
    servo = vehicle.servo
    if vehicle.hinges:  # any firmware yaws with them, and levels them
        if obstacle := vehicle_obstacle(vehicle, TiltRoute.ALLOCATOR):
            raise InputError(f"[[hinges]] go by the allocator, but {obstacle}")
        return TiltRoute.ALLOCATOR, None
    if not servo.calibrations():
        return TiltRoute.ACTUATOR, None
    if servo.route != "auto":
        route = TiltRoute(servo.route)
        if obstacle := vehicle_obstacle(vehicle, route):
            raise InputError(f'servo.route is "{route}", but {obstacle}')
        if obstacle := (obstacles or {}).get(route):
            raise AutopilotError(f'servo.route is "{route}", but {obstacle}')
        return route, None
    for route in (TiltRoute.GIMBAL,) if obstacles is None else (TiltRoute.ALLOCATOR, TiltRoute.GIMBAL):
        if not (obstacle := vehicle_obstacle(vehicle, route) or (obstacles or {}).get(route)):
            return route, None
    return TiltRoute.ACTUATOR, (
        f"the tilt goes by DO_SET_ACTUATOR, so a dead link will not level the rotors: {obstacle}"
    )


def servo_functions(vehicle: Vehicle, route: TiltRoute) -> list[int]:
    """The output function of each servo."""
    calibrations = [servo.calibration for servo in vehicle.servos()]
    if route is TiltRoute.ALLOCATOR:
        first = FIRST_MOTOR + len(vehicle.rotors.positions)
        return list(range(first, first + len(calibrations)))
    if route is TiltRoute.GIMBAL:
        return list(GIMBAL_AXES[: len(calibrations)])
    return [FIRST_ACTUATOR + calibration.actuator - 1 for calibration in calibrations]


def find_route(vehicle: Vehicle, settings: Mapping[str, Value], hitl: bool = False) -> TiltRoute:
    """The route that an autopilot's outputs are set up for. Beside another route a gimbal is a camera's."""
    if vehicle.hinges:
        return TiltRoute.ALLOCATOR
    if has_legacy_mixer(settings):
        return TiltRoute.ACTUATOR
    assigned = output_functions(settings, hitl)
    routes = [TiltRoute.ACTUATOR, TiltRoute.GIMBAL]
    marked = {function for output, function in assigned.items() if rests_as_a_tilt_servo(output, settings)}
    found = [route for route in routes if marked.intersection(servo_functions(vehicle, route))]
    # A motor's function is a servo's only if the allocator was told so. It may be a rotor of a larger frame.
    if lifting_rotors(settings) == len(vehicle.rotors.positions) < settings["CA_ROTOR_COUNT"]:
        is_assigned = not set(assigned.values()).isdisjoint(servo_functions(vehicle, TiltRoute.ALLOCATOR))
        found.insert(0 if is_assigned else len(found), TiltRoute.ALLOCATOR)
    # What is left may be a payload, which the checks then find.
    found += [
        route for route in routes if set(assigned.values()).intersection(servo_functions(vehicle, route))
    ]
    return next(iter(found), TiltRoute.ACTUATOR)


def outputs_with(function: int, functions: Mapping[Output, int]) -> list[Output]:
    """The outputs that have a function.

    Several outputs may carry one function, as for two servos that move alike.
    """
    return [output for output, assigned in functions.items() if assigned == function]
