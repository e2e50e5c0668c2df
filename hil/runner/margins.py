"""A scenario's loop for the margins, and what a simulation is warned of before it flies."""

import contextlib
import math
from collections.abc import Iterator, Mapping

from hil.errors import AutopilotError, InputError
from hil.options import Traits
from hil.parameters.derivation import for_vehicle, gains_for
from hil.plant.dynamics import PlantModel
from hil.plant.sensors import STEP
from hil.px4.parameters import Value
from hil.runner.setup import simulation_setup
from hil.safety.checks import Grade
from hil.safety.reserve import reserve_check
from hil.scenario import Scenario
from hil.stability.airframe_blocks import hover_thrusts
from hil.stability.coverage import coverage_checks
from hil.stability.loop import FlownLoop, LoopTiming
from hil.stability.survey import plant_cases, survey, tilts_within
from hil.stability.verdict import margin_check
from hil.standin.defaults import STOCK

_BOARD_TIMING = LoopTiming(period=0.01, delay=0.02, rate_lag=0.005, has_real_servo=True)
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
    timing = timing._replace(delay=timing.delay + link.command_delay + link.state_delay + link.jitter)
    has_rate_loop = scenario.direct.actuators != "rotors"
    coordination = float(scenario.pushes_sideways)
    return FlownLoop(vehicle, scenario.controller, parameters, timing, has_rate_loop, coordination)


def require_margins_exist(scenario: Scenario) -> None:
    if scenario.controller.is_px4:
        raise InputError(f'"{scenario.controller.name}" runs inside PX4, so we cannot linearise it')
    if scenario.direct.actuators == "ideal":
        raise InputError("ideal actuators bear any gain; take a scenario with real ones")


def warnings_before(scenario: Scenario, traits: Traits, widest_tilt: float) -> Iterator[str]:
    """`widest_tilt` is in rad. On a wall clock the pre-flight checks find margins and reserve instead.

    A user's controller is not called more than the flight needs: it may count, log or take long.
    """
    simulation = simulation_setup(scenario)
    tilts = tilts_within(scenario.vehicle, widest_tilt)
    is_unchecked = not traits.real_time and scenario.direct.actuators != "ideal"
    if is_unchecked and scenario.controller.law is not None:
        loop = flown_loop(scenario)
        with contextlib.suppress(AutopilotError):  # parameters that cannot fly at all end the flight itself
            points = survey(loop, tilts, plant_cases(scenario.vehicle, simulation))
            if (check := margin_check(loop, points, Grade.WARNING)).grade is not Grade.OK:
                yield f"check: {check}"
    if is_unchecked and not scenario.controller.is_px4:
        yield from (f"check: {check}" for check in coverage_checks(flown_loop(scenario).parameters))
    if is_unchecked and (check := reserve_check(scenario.vehicle.airframe(), tilts)).grade is not Grade.OK:
        yield f"check: {check}"
    if traits.our_plant and traits.autopilot == "px4":
        yield from _aliasing(simulation.plant_model(), widest_tilt)


def _aliasing(world: PlantModel, widest_tilt: float) -> Iterator[str]:
    """A tone at a multiple of the IMU's rate reads as a slow acceleration, which no estimator can refute."""
    effects = world.effects and world.effects.rotors
    airframe = world.airframe
    if not (effects and effects.vibration) or effects.vibration_averaged:
        return
    thrusts = [abs(thrust) for tilt in (0.0, widest_tilt) for thrust in hover_thrusts(airframe, tilt)]
    slowest, fastest = (
        share * effects.hover_speed / math.tau * math.sqrt(thrust / effects.hover_thrust)
        for share, thrust in zip(_SPEEDS_FLOWN, (min(thrusts), max(thrusts)), strict=True)
    )
    if math.floor(2.0 * slowest * STEP) != math.floor(2.0 * fastest * STEP):  # two blades beat twice a turn
        yield (
            f"the rotors turn {slowest:.0f} to {fastest:.0f} times a second, so their vibration aliases to "
            f"nearly 0 Hz in the simulated IMU's {1.0 / STEP:.0f} samples, and PX4's estimate may wander. "
            "truth.vibration_averaged = true samples it as a board does"
        )
