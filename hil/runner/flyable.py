"""Refuses, before anything is armed, a scenario that the mode or the vehicle cannot fly."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import gacore
from gacore import Course, Demand, Motion
from hil.errors import InputError
from hil.options import RunMode
from hil.scenario import Scenario
from hil.scenario.faults import SENSOR_KINDS
from hil.scenario.world import Truth

_LIGHTEST = 0.1
"""The share of the mass that dropped payloads must leave."""


class Needs(NamedTuple):
    """The extremes of a flight. Angles are in radians; climb and descent are from its start."""

    roll: float = 0.0
    pitch: float = 0.0
    tilt: float = 0.0
    climb: float = 0.0
    descent: float = 0.0


def choose_mode(scenario: Scenario, asked: RunMode | None) -> RunMode:
    mode = asked or (RunMode.DIRECT if scenario.direct.only else RunMode.STAND_IN)
    for problem in _mode_problems(scenario, mode):
        raise InputError(problem)
    return mode


def _mode_problems(scenario: Scenario, mode: RunMode) -> Iterator[str]:
    direct = scenario.direct
    if direct.only and mode is not RunMode.DIRECT:
        needs = [
            *(["ideal actuators"] if direct.actuators == "ideal" else []),
            *([] if direct.ground else ["no ground"]),
            "a start in mid-air",
        ]
        yield f"this scenario flies in direct mode only: it needs {', '.join(needs)}, which no PX4 can give"
    if scenario.controller.is_px4 and mode is RunMode.DIRECT:
        yield f'the controller "{scenario.controller.name}" is PX4\'s own, and direct mode has no PX4'
    if scenario.controller.name == "px4-tuned" and mode is RunMode.FLIGHT:
        yield 'no parameter is changed in flight: push the tuning yourself, and use the controller "px4"'
    if (
        sum(fault.mass or 0.0 for fault in scenario.faults)
        > (1.0 - _LIGHTEST) * scenario.vehicle.mass * scenario.truth.mass_scale
    ):
        yield "faults: the dropped payloads weigh nearly as much as the vehicle, or more"
    for fault in scenario.faults:
        if fault.kind in SENSOR_KINDS and mode in (RunMode.DIRECT, RunMode.STAND_IN):
            yield f'the fault "{fault.kind}" acts on an estimator, and only a real PX4 has one; use --sitl'
        if not mode.has_our_plant and not fault.kind.startswith("link_"):
            yield f'the fault "{fault.kind}" needs our plant, and this mode has another'
    if not mode.has_our_plant and scenario.truth != Truth():
        yield "[truth] changes our plant, and this mode has another"


def check_course(scenario: Scenario, course: Course, mode: RunMode) -> Needs:
    """Raises `InputError` with the first moment and limit that fail."""
    direct = mode is RunMode.DIRECT
    if direct and scenario.direct.actuators == "ideal":
        return Needs()
    airframe, start = scenario.vehicle.airframe(), course(0.0).motion.position
    legs = [("of the trajectory", course)]
    if not direct:
        entry = gacore.lead_in(Motion(start), course.heading(0.0).value, course)
        exit_ = gacore.lead_out(course(course.duration))
        legs += [("of the run-up to the trajectory", entry), ("of the braking after the trajectory", exit_)]
    needs = Needs()
    for name, leg in legs:
        before = None
        for time, demand in gacore.demands(airframe, leg):
            # A step between two samples shows only in their difference.
            turned = abs(demand.tilt.value - before[1]) / (time - before[0]) if before else 0.0
            for problem in _problems(
                scenario, mode, airframe, demand, start, max(turned, abs(demand.tilt.rate))
            ):
                raise InputError(f"the reference cannot be flown: at {time:.2f} s {name} it {problem}")
            before, drop = (time, demand.tilt.value), demand.position.z - start.z
            sizes = abs(demand.roll), abs(demand.pitch), abs(demand.tilt.value), -drop, drop
            needs = Needs(*map(max, needs, sizes))
    if mode is RunMode.FLIGHT:
        _check_for_flight(scenario, needs)
    return needs


def _problems(
    scenario: Scenario,
    mode: RunMode,
    airframe: gacore.Airframe,
    demand: Demand,
    start: gacore.Vector,
    tilt_rate: float,
) -> Iterator[str]:
    safety, controller, servo = scenario.safety, scenario.controller, airframe.servo
    most = controller.thrust_ceiling * 4.0 * airframe.rotors.max_thrust
    least = controller.thrust_floor * airframe.body.mass * airframe.body.gravity
    if not math.isfinite(sum(demand.position) + demand.thrust):
        yield "is not finite"
    if demand.thrust > most:
        yield f"needs {demand.thrust:.1f} N of thrust; controller.thrust_ceiling allows {most:.1f} N"
    if demand.lift < least:
        yield f"needs a lift of only {demand.lift:.1f} N; controller.thrust_floor keeps {least:.1f} N"
    if (lean := math.degrees(demand.lean)) > controller.max_lean_deg:
        yield f"leans {lean:.0f} deg; controller.max_lean_deg is {controller.max_lean_deg:g}"
    if not servo.min_angle - 1e-9 <= demand.tilt.value <= servo.max_angle + 1e-9:
        travel = list(scenario.vehicle.servo.travel_deg)
        yield f"tilts to {math.degrees(demand.tilt.value):.3g} deg; vehicle.servo.travel_deg is {travel}"
    if tilt_rate > servo.max_rate:
        yield f"turns the servo at {tilt_rate:.2f} rad/s; vehicle.servo.max_rate is {servo.max_rate:g}"
    if not demand.rate <= safety.max_rate:
        yield f"needs a body rate of {demand.rate:.1f} rad/s; safety.max_rate is {safety.max_rate:g}"
    if not demand.within_rotors:
        yield f"needs {demand.torque:.2f} N m at {demand.thrust:.1f} N, more than the rotors can give"
    if mode is RunMode.DIRECT and not scenario.direct.ground:
        return
    distance, height = math.dist(demand.position[:2], start[:2]), -demand.position.z
    if distance > safety.fence_radius:
        yield f"is {distance:.1f} m from its start; safety.fence_radius is {safety.fence_radius:g}"
    if mode is not RunMode.FLIGHT and not safety.min_height < height < safety.max_height:
        key = "min_height" if height <= safety.min_height else "max_height"
        yield f"is {height:.1f} m up; safety.{key} is {getattr(safety, key):g}"


def _check_for_flight(scenario: Scenario, needs: Needs) -> None:
    safety = scenario.safety
    if math.degrees(needs.tilt) > safety.max_flight_tilt_deg + 1e-6:
        raise InputError(
            f"the scenario tilts to {math.degrees(needs.tilt):.0f} deg, and --flight allows "
            f"{safety.max_flight_tilt_deg:g}. PX4 cannot hold a widely tilted vehicle, and levels the rotors "
            "only on the gimbal output, in Land or Return. Measure a cut link (docs/safety.md), then raise "
            "safety.max_flight_tilt_deg."
        )
    if needs.climb + needs.descent >= safety.max_height - safety.min_height:
        raise InputError("the trajectory does not fit between safety.min_height and safety.max_height")
