"""Which route carries the tilt: the one to set up, and the one that an autopilot has."""

from collections.abc import Callable, Collection, Mapping

from hil.errors import AutopilotError, InputError
from hil.parameters.output_roles import rests_as_a_tilt_servo
from hil.px4.allocator import has_legacy_mixer, lifting_rotors
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.px4.outputs import ACTUATORS, GIMBAL_AXES, output_functions
from hil.px4.parameters import Value
from hil.routes import gimbal
from hil.routes.actuator import ACTUATOR
from hil.routes.allocator import ALLOCATOR
from hil.routes.gimbal import GIMBAL
from hil.routes.route import Route
from hil.scenario.vehicle import Vehicle

ROUTES: dict[str, Route] = {route.name: route for route in (ALLOCATOR, GIMBAL, ACTUATOR)}
"""The best first."""
LAST_RESORT: Route = ACTUATOR
"""It serves every firmware and every `[servo]`, and a vehicle without tilt."""
TELLING_PARAMETERS = (*gimbal.TELLING_PARAMETERS, *NEWER_THAN_THRUST_VECTOR)
"""Those that show which routes a firmware has. PX4 may not list them."""

Obstacle = Callable[[Route], str | None]
"""Why an autopilot cannot serve a route."""


def preferred_route(vehicle: Vehicle, obstacle_to: Obstacle | None = None) -> tuple[Route, str | None]:
    """The route to set up, and a notice if PX4 cannot level the rotors on it.

    Without `obstacle_to` the firmware is not known, and only the vehicle file can choose the allocator.
    """
    if vehicle.hinges:  # any firmware yaws with them, and levels them
        if obstacle := ALLOCATOR.vehicle_obstacle(vehicle):
            raise InputError(f"[[hinges]] go by the allocator, but {obstacle}")
        return ALLOCATOR, None
    if not vehicle.servos():
        return LAST_RESORT, None
    if route := ROUTES.get(vehicle.servo.route):
        if obstacle := route.vehicle_obstacle(vehicle):
            raise InputError(f'servo.route is "{route.name}", but {obstacle}')
        if obstacle := obstacle_to and obstacle_to(route):
            raise AutopilotError(f'servo.route is "{route.name}", but {obstacle}')
        return route, None
    route, obstacle = best_route(vehicle, obstacle_to)
    notice = f"the tilt goes by {route.described}, so a dead link will not level the rotors: {obstacle}"
    return route, notice if obstacle else None


def best_route(vehicle: Vehicle, obstacle_to: Obstacle | None) -> tuple[Route, str | None]:
    """The first route on which PX4 levels the rotors, or else the last resort and the reason for that."""
    for route in (ALLOCATOR, GIMBAL) if obstacle_to else (GIMBAL,):
        if not (obstacle := route.vehicle_obstacle(vehicle) or (obstacle_to(route) if obstacle_to else None)):
            return route, None
    return LAST_RESORT, obstacle


def route_of(functions: Collection[Value]) -> Route | None:
    """The older route to which one of these output functions belongs."""
    for route, own in ((ACTUATOR, ACTUATORS), (GIMBAL, GIMBAL_AXES)):
        if any(function in own for function in functions):
            return route
    return None


def find_route(vehicle: Vehicle, settings: Mapping[str, Value], hitl: bool = False) -> Route:
    """The route that an autopilot's outputs are set up for. Beside another route a gimbal is a camera's."""
    if vehicle.hinges:
        return ALLOCATOR
    if has_legacy_mixer(settings):
        return ACTUATOR
    assigned = output_functions(settings, hitl)
    marked = {function for output, function in assigned.items() if rests_as_a_tilt_servo(output, settings)}

    def older_routes(functions: Collection[int]) -> list[Route]:
        return [one for one in (ACTUATOR, GIMBAL) if not set(functions).isdisjoint(one.functions(vehicle))]

    found = older_routes(marked)
    # A motor's function is a servo's only if the allocator was told so. It may be a rotor of a larger frame.
    if lifting_rotors(settings) == len(vehicle.rotors.positions) < settings["CA_ROTOR_COUNT"]:
        is_assigned = not set(assigned.values()).isdisjoint(ALLOCATOR.functions(vehicle))
        found.insert(0 if is_assigned else len(found), ALLOCATOR)
    # What is left may be a payload, which the checks then find.
    return next(iter(found + older_routes(assigned.values())), LAST_RESORT)


def rival_functions(vehicle: Vehicle, route: Route) -> list[int]:
    """Those that `find_route` would take for the servos', although they are on this route."""
    return ACTUATOR.functions(vehicle) if route is GIMBAL else []
