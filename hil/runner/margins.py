"""A scenario's loop for the margins, and what a simulation is warned of before it flies."""

import contextlib
import math
from collections.abc import Iterator, Mapping

from gacore.airframe_model import AirframeModel
from gacore.control.gyro_loop import GyroTiming
from hil.errors import AutopilotError, InputError
from hil.options import Traits
from hil.parameters.derivation import for_vehicle, gains_for
from hil.plant.dynamics import PlantModel
from hil.plant.sensors import STEP
from hil.px4.parameters import Value
from hil.routes.thrust import planned_thrust_route
from hil.runner.setup import simulation_setup
from hil.safety.checks import Grade
from hil.safety.feasibility import FlightEnvelope
from hil.safety.poses import Pose, hover_in, planned_poses, poses_within
from hil.safety.reserve import reserve_check
from hil.scenario import Scenario
from hil.stability.coverage import coverage_checks
from hil.stability.loop import FlownLoop, LoopTiming
from hil.stability.survey import plant_cases, survey
from hil.stability.verdict import margin_check
from hil.standin.defaults import STOCK

_BOARD_TIMING = LoopTiming(
    period=0.01, delay=0.02, rate_lag=0.005, has_real_servo=True, gyro=GyroTiming(0.005, 0.008)
)
"""Seconds, as usual for a board on a serial line. `hil check` measures the real ones."""
_SPEEDS_FLOWN = (0.92, 1.25)
"""Of a rotor, as shares of its speed in trim."""


def flown_loop(scenario: Scenario, board: Mapping[str, Value] | None = None) -> FlownLoop:
    """On PX4 as a simulation sets it up, or on a `board` with these parameters."""
    vehicle = scenario.vehicle
    link = scenario.link
    parameters = {**STOCK, **for_vehicle(vehicle)}
    parameters |= {**gains_for(vehicle), **scenario.px4.parameters} if board is None else board
    timing = LoopTiming(has_real_servo=scenario.safety.as_in_flight) if board is None else _BOARD_TIMING
    timing = timing.delayed(link.command_delay + link.state_delay + link.jitter)
    route = planned_thrust_route(scenario.controller, scenario.direct.actuators)
    if route.has_gyro_loop and scenario.vehicle.servo.route in ("auto", "allocator"):
        timing = timing._replace(tilt_delay=0.0)  # each servo's command goes with the motors'
    coordination = float(scenario.pushes_sideways)
    return FlownLoop(vehicle, scenario.controller, parameters, timing, route, coordination)


def require_margins_exist(scenario: Scenario) -> None:
    if scenario.controller.is_px4:
        raise InputError(f'"{scenario.controller.name}" runs inside PX4, so we cannot linearise it')
    if scenario.direct.actuators == "ideal":
        raise InputError("ideal actuators bear any gain; take a scenario with real ones")


def reachable_poses(scenario: Scenario) -> list[Pose]:
    """The extremes that its controller may plan or its tilt is set to, and then the level one."""
    planned = planned_poses(scenario.controlled_airframe(), scenario.pushes_sideways)
    given = Pose(0.0 if scenario.pushes_sideways else math.radians(scenario.tilt.angle_deg))
    return [given, *planned] if given.size > max(pose.size for pose in planned) else planned


def warnings_before(scenario: Scenario, traits: Traits, envelope: FlightEnvelope) -> Iterator[str]:
    """What the flight lacks. On a wall clock the pre-flight checks find margins and reserve instead.

    A user's controller is not called more than the flight needs: it may count, log or take long.
    """
    simulation = simulation_setup(scenario)
    airframe = scenario.controller.modelled(scenario.vehicle.airframe_model())
    poses = poses_within(airframe, envelope.widest_pose)
    is_unchecked = not traits.real_time and scenario.direct.actuators != "ideal"
    if is_unchecked and scenario.controller.law is not None:
        loop = flown_loop(scenario)
        with contextlib.suppress(AutopilotError):  # parameters that cannot fly at all end the flight itself
            points = survey(loop, poses, plant_cases(scenario.vehicle, simulation))
            if (check := margin_check(loop, points, Grade.WARNING)).grade is not Grade.OK:
                yield f"check: {check}"
    if is_unchecked and not scenario.controller.is_px4:
        yield from (f"check: {check}" for check in coverage_checks(flown_loop(scenario).parameters))
    if is_unchecked and (check := reserve_check(airframe, poses)).grade is not Grade.OK:
        yield f"check: {check}"
    if traits.our_plant and traits.autopilot == "px4":
        yield from _aliasing(simulation.plant_model(), airframe, poses)


def _aliasing(world: PlantModel, airframe: AirframeModel, poses: list[Pose]) -> Iterator[str]:
    """A tone at a multiple of the IMU's rate reads as a slow acceleration, which no estimator can refute."""
    effects = world.effects.rotors
    if not effects.vibration or effects.vibration_averaged:
        return
    thrusts = [abs(thrust) for pose in poses for thrust in hover_in(airframe, pose).order.thrusts]
    slowest, fastest = (
        share * effects.hover_speed / math.tau * math.sqrt(thrust / effects.hover_thrust)
        for share, thrust in zip(_SPEEDS_FLOWN, (min(thrusts), max(thrusts)), strict=True)
    )
    if math.floor(2.0 * slowest * STEP) != math.floor(2.0 * fastest * STEP):  # two blades beat twice a turn
        yield (
            f"the rotors turn {slowest:.0f} to {fastest:.0f} times a second, so their vibration aliases to "
            f"nearly 0 Hz in the simulated IMU's {1.0 / STEP:.0f} samples, and PX4's estimate may wander. "
            "A board averages it away, and so does truth.vibration_averaged = true"
        )
