"""Refuses, before anything is armed, a scenario that the mode or the vehicle cannot fly."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import gacore
from gacore import ZERO_VECTOR, Course, Demand, LegLimits, Vector
from gacore.airframe_model import AirframeModel, can_push_sideways
from gacore.limits import clamp
from hil.errors import InputError
from hil.options import Traits
from hil.safety import land_detector
from hil.safety.legs import Leg, leg_limits, legs_of
from hil.safety.poses import LEVEL, Pose
from hil.safety.room import Box, room_of, side_passed, stopping_point, too_near
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.faults import SENSOR_KINDS, Fault
from hil.scenario.model import Direct, Safety
from hil.scenario.truth import TruthTable

_LIGHTEST = 0.1
"""The share of the mass that dropped payloads must leave."""

_TRACKING_ALLOWANCE = 0.05
"""m. A reference any nearer to the supervisor's limit would end in an abort."""


class FlightEnvelope(NamedTuple):
    """The extremes of a flight. Angles are in radians; climb and descent are from its start."""

    roll: float = 0.0
    pitch: float = 0.0
    tilt: float = 0.0
    climb: float = 0.0
    descent: float = 0.0
    reach: Box = Box(ZERO_VECTOR, ZERO_VECTOR)
    """From its start, all the places where it could have to stop."""
    legs: LegLimits = LegLimits()
    """Those with which its run-up and its braking were checked."""
    is_steep: bool = False
    """At times it has little thrust along the body's z."""
    pushes_sideways: bool = False
    """The controller may choose tilts, or a force across the thrust axis."""
    widest_pose: Pose = LEVEL


class TooFastError(InputError):
    """A course asks more of the vehicle than it has. Flown slower, it may not."""


def check_mode(
    traits: Traits, direct: Direct, controller: ControllerTable, truth: TruthTable, faults: Sequence[Fault]
) -> None:
    """Refuse, with `InputError`, what a back end with these traits cannot do."""
    for problem in _mode_problems(traits, direct, controller, truth, faults):
        raise InputError(problem)


def _mode_problems(
    traits: Traits, direct: Direct, controller: ControllerTable, truth: TruthTable, faults: Sequence[Fault]
) -> Iterator[str]:
    if direct.only and traits.has_autopilot:
        needs = [
            *(["ideal actuators"] if direct.actuators == "ideal" else []),
            *([] if direct.ground else ["no ground"]),
            "a start in mid-air",
        ]
        yield f"this scenario flies in direct mode only: it needs {', '.join(needs)}, which no PX4 can give"
    if controller.is_px4 and not traits.has_autopilot:
        yield f'the controller "{controller.name}" is PX4\'s own, and direct mode has no PX4'
    if controller.is_policy and not traits.has_autopilot and direct.actuators != "rate-loop":
        yield 'a policy commands PX4\'s rate loop; set direct.actuators = "rate-loop"'
    if controller.commands_motors and not traits.has_autopilot and direct.actuators != "rate-loop":
        yield f'direct.actuators = "{direct.actuators}" is a torque path of its own; leave out "motors"'
    if controller.name == "px4-tuned" and traits.piloted:
        yield 'no parameter is changed in flight: push the tuning yourself, and use the controller "px4"'
    for fault in faults:
        if fault.kind in SENSOR_KINDS and traits.autopilot != "px4":
            yield f'the fault "{fault.kind}" acts on an estimator, and only a real PX4 has one; use --sitl'
        if fault.kind.startswith("mocap_") and not traits.has_autopilot:
            yield f'the fault "{fault.kind}" needs an autopilot, and direct mode has none'
        if fault.kind == "link_cut_xrce" and not (traits.has_autopilot and controller.commands_motors):
            yield f'the fault "{fault.kind}" needs an autopilot, and --torque-path motors'
        if not traits.our_plant and not fault.kind.startswith("link_"):
            yield f'the fault "{fault.kind}" needs our plant, and this mode has another'
    if not traits.our_plant and truth != TruthTable():
        yield "[truth] changes our plant, and this mode has another"


def check_payloads(faults: Sequence[Fault], true_mass: float) -> None:
    if sum(fault.mass or 0.0 for fault in faults) > (1.0 - _LIGHTEST) * true_mass:
        raise InputError("faults: the dropped payloads weigh nearly as much as the vehicle, or more")


def check_course(
    course: Course,
    vehicle: Vehicle,
    controller: ControllerTable,
    safety: Safety,
    traits: Traits,
    has_ground: bool = True,
    hover: Vector | None = None,
) -> FlightEnvelope:
    """The extremes of a course, with its run-up and braking. Raises `InputError` if a limit fails.

    `hover` is where the vehicle waits for a course with coordinates of its own. Other courses start there.
    """
    whole, start = vehicle.airframe_model(), course(0.0).motion.position
    airframe = controller.modelled(safety.restrained(whole))
    placed = hover is not None or not traits.piloted
    room = room_for_references(safety) if placed else Box()
    limits, legs = LegLimits(), [Leg("trajectory", course)]
    if traits.has_autopilot:
        limits = leg_limits(course, airframe, controller, safety)
        legs = legs_of(course, limits, None if traits.piloted else hover)
    extremes, reach = [0.0] * 7, FlightEnvelope().reach
    weight = airframe.weight
    most_thrust = controller.most_thrust(airframe)
    is_steep = False
    # The trajectory goes first: what is wrong with it is the cause of what is wrong with the others.
    for name, leg in sorted(legs, key=lambda leg: leg.course is not course):
        before = None
        for time, demand in gacore.demands(airframe, leg):
            # A step between two samples shows only in their difference.
            turned = abs(demand.tilt.value - before[1]) / (time - before[0]) if before else 0.0
            problems = _vehicle_problems(
                demand, max(turned, abs(demand.tilt.rate)), most_thrust, whole, controller, safety
            )
            outside = _space_problems(demand.position, start, safety, placed) if has_ground else ()
            for kind, found in ((TooFastError, problems), (InputError, outside)):
                for problem in found:
                    raise kind(f"the reference cannot be flown: at {time:.2f} s of the {name} it {problem}")
            # With the motors we tell the land detector the whole thrust, at any attitude.
            if (
                traits.has_autopilot
                and not controller.commands_motors
                and land_detector.is_steep(demand, weight)
            ):
                is_steep = True
                if land_detector.looks_landed(demand, leg(time).motion.velocity, weight):
                    problem = land_detector.explanation()
                    raise InputError(
                        f"the reference cannot be flown: at {time:.2f} s of the {name} it {problem}"
                    )
            if safety.ceiling:
                stop = stopping_point(demand.position, leg(time).motion.velocity)
                reach, side = reach.holding(stop - start), side_passed(room, stop)
                if side >= 0:
                    kind = TooFastError if side_passed(room, demand.position) < 0 else InputError
                    problem = too_near(side, safety.clearance)
                    raise kind(f"the reference cannot be flown: at {time:.2f} s of the {name} it {problem}")
            before, drop = (time, demand.tilt.value), demand.position.z - start.z
            side_lean = math.acos(clamp(demand.upward / (demand.thrust or 1.0), -1.0, 1.0))
            angles = demand.roll, demand.pitch, demand.hinges.forward, demand.hinges.right, side_lean
            sizes = *map(abs, angles), -drop, drop
            extremes = list(map(max, extremes, sizes))
    roll, pitch, tilt, right_tilt, side_lean, climb, descent = extremes
    pushes_sideways = course.coordination(0.0).value > 0.0 and can_push_sideways(airframe)
    pose = (
        Pose(side_lean, side_lean)
        if airframe.geometry.side_reach and pushes_sideways
        else Pose(tilt, right_tilt)
    )
    envelope = FlightEnvelope(
        roll, pitch, tilt, climb, descent, reach, limits, is_steep, pushes_sideways, pose
    )
    if traits.piloted or safety.as_in_flight:
        _check_for_flight(safety, envelope)
    return envelope


def _vehicle_problems(
    demand: Demand,
    tilt_rate: float,
    most_thrust: float,
    airframe: AirframeModel,
    controller: ControllerTable,
    safety: Safety,
) -> Iterator[str]:
    servo = airframe.servo
    least = controller.thrust_floor * airframe.weight
    if not math.isfinite(sum(demand.position) + demand.thrust):
        yield "is not finite"
    if demand.thrust > most_thrust:
        yield f"needs {demand.thrust:.1f} N of thrust; controller.thrust_ceiling allows {most_thrust:.1f} N"
    if demand.lift < least:
        yield f"needs a lift of only {demand.lift:.1f} N; controller.thrust_floor keeps {least:.1f} N"
    if (lean := math.degrees(demand.lean)) > controller.max_lean_deg:
        yield f"leans {lean:.0f} deg; controller.max_lean_deg is {controller.max_lean_deg:g}"
    if not servo.min_angle - 1e-9 <= demand.tilt.value <= servo.max_angle + 1e-9:
        travel = [round(math.degrees(angle), 6) for angle in (servo.min_angle, servo.max_angle)]
        yield f"tilts to {math.degrees(demand.tilt.value):.3g} deg; vehicle.servo.travel_deg is {travel}"
    if tilt_rate > servo.max_rate:
        yield f"turns the servo at {tilt_rate:.2f} rad/s; vehicle.servo.max_rate is {servo.max_rate:g}"
    if not demand.rate <= safety.max_rate:
        yield f"needs a body rate of {demand.rate:.1f} rad/s; safety.max_rate is {safety.max_rate:g}"
    if not demand.within_rotors and controller.free_hinges:
        yield "needs a force that the hinges cannot turn to by then, or that the rotors cannot give"
    elif not demand.within_rotors:
        tilt = math.degrees(gacore.norm(demand.hinges))
        tilted = f" at {tilt:.0f} deg of tilt" if tilt >= 1.0 else ""
        yield f"needs {demand.torque:.2f} N m at {demand.thrust:.1f} N, more than the rotors can give{tilted}"


def _space_problems(position: Vector, start: Vector, safety: Safety, placed: bool) -> Iterator[str]:
    """A course that a pilot will start somewhere is not `placed`, and only its fence can be checked."""
    distance, height = math.dist(position[:2], start[:2]), -position.z
    if distance > safety.fence_radius:
        yield f"is {distance:.1f} m from its start; safety.fence_radius is {safety.fence_radius:g}"
    if placed and not safety.min_height < height < safety.max_height:
        key = "min_height" if height <= safety.min_height else "max_height"
        yield f"is {height:.1f} m up; safety.{key} is {getattr(safety, key):g}"


def _check_for_flight(safety: Safety, envelope: FlightEnvelope) -> None:
    if math.degrees(envelope.tilt) > safety.max_flight_tilt_deg + 1e-6:
        raise InputError(
            f"the scenario tilts to {math.degrees(envelope.tilt):.0f} deg, and --flight allows "
            f"{safety.max_flight_tilt_deg:g}. PX4 cannot hold a widely tilted vehicle, and does not level "
            "the rotors on every route. Measure a cut link (docs/safety.md), then raise "
            "safety.max_flight_tilt_deg."
        )
    if envelope.climb + envelope.descent >= safety.max_height - safety.min_height:
        raise InputError("the trajectory does not fit between safety.min_height and safety.max_height")
    starts = possible_starts(safety, envelope)
    for axis, low, high in zip(("north", "east", "height"), *starts, strict=True):
        if low >= high:
            raise InputError(
                f"with its braking and safety.clearance the trajectory is {low - high:.2f} m too large for "
                f"the room, in {axis}"
            )


def room_for_references(safety: Safety) -> Box:
    return room_of(safety, safety.clearance + _TRACKING_ALLOWANCE)


def possible_starts(safety: Safety, envelope: FlightEnvelope) -> Box:
    """The hovers from which a course stays within the heights and the room."""
    room, reach = room_for_references(safety), envelope.reach
    low, high = room.low - reach.low, room.high - reach.high
    return Box(
        low._replace(z=max(low.z, envelope.climb - safety.max_height)),
        high._replace(z=min(high.z, -safety.min_height - envelope.descent)),
    )
