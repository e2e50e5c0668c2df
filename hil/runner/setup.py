"""Resolves a scenario, once, into what each part of a flight needs."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from pydantic import ValidationError

from gacore import STANDARD_GRAVITY, Course, Vector
from gacore.geometry import FIXED, Geometry
from hil.errors import InputError
from hil.live.reference import NEAR_FLOOR, LiveReference, safe_box
from hil.live.vehicle_view import PlannerSetup
from hil.mission.setup import LinkOptions, MissionSetup
from hil.mocap.source import mocap_source
from hil.options import RunMode, RunOptions, TorquePath
from hil.parameters.derivation import best_thrust_model, hover_thrust
from hil.parameters.hinge_stops import within_stops
from hil.px4.endpoints import parse_endpoint
from hil.routes.parameter_plan import ParameterPlan
from hil.routes.thrust import planned_thrust_route
from hil.runner.motor_port import motor_link_options
from hil.safety import feasibility
from hil.safety.feasibility import FlightEnvelope
from hil.safety.legs import Leg, leg_limits, legs_of
from hil.scenario import Scenario
from hil.scenario.control import ControllerTable
from hil.scenario.course import Heading, TrajectoryTable
from hil.scenario.reference import build_course
from hil.scenario.time_scale import stretched
from hil.sim.setup import DirectSetup, SimulationSetup, check_plant
from hil.telemetry.feed import Feed
from hil.telemetry.shake import SAMPLE_RATE, ShakeRules

_RECOVERY = 2.5
"""Seconds after a knock in which the body rates are no shake."""
_FILTER_REACH = 0.5
"""Seconds before it in which the shake's filter, which has no delay, already shows it."""
_LONGEST_SEARCH = 1200.0
"""Seconds of a course beyond which checking it again and again would keep the user waiting."""


class FlightSetup:
    """A scenario and its options, in the parts that a back end hands on."""

    def __init__(self, scenario: Scenario, options: RunOptions) -> None:
        """Raises `InputError` if the mode cannot fly it. Nothing is compiled yet."""
        scenario = on_torque_path(scenario, options.torque_path)
        self.mode = choose_mode(scenario, options.mode)
        self.scenario = scenario = as_flown(scenario, self.mode)
        self.options = replace(options, mode=self.mode)
        self.options.check()
        self.motor_link = motor_link_options(scenario.controller, self.mode.traits, self.options)
        self.mocap = (
            mocap_source(options.mocap, options.body or "", scenario.sensors) if options.mocap else None
        )
        self.simulation = simulation_setup(scenario)
        self.parameters = parameter_plan(scenario)
        self.direct = direct_setup(scenario)
        self.log_rate = sample_rate(scenario)
        self._scenario = scenario if options.reference is None else _hovering(scenario)
        self.live_source = options.reference if callable(options.reference) else None
        """For a planner, `fly` sets it once the link is open."""
        self.envelope = FlightEnvelope()
        """Known once `mission` has been called."""

    def planner(self) -> PlannerSetup:
        scenario, traits = self.scenario, self.mode.traits
        origin, vehicle = scenario.origin, scenario.vehicle
        return PlannerSetup(
            self.options.system or 1,
            (origin.latitude, origin.longitude, origin.altitude) if traits.has_truth else None,
            traits.piloted,
            hover_thrust(vehicle, best_thrust_model(vehicle)),
            safe_box(scenario.safety).high.z - NEAR_FLOOR,
            scenario.live.timeout,
        )

    def mission(self, feed: Feed) -> MissionSetup:
        """Build the course and check that it can be flown, which compiles. Raises `InputError`."""
        scenario = self._scenario
        options = self.options
        course = build_course(self._scenario)
        serial = options.url is not None and parse_endpoint(options.url).is_serial
        self.envelope = check_course(scenario, course, self.mode)
        torque_path = TorquePath.MOTORS if self.motor_link else options.torque_path
        live = None
        if self.live_source is not None:
            table, legs, holds_attitude = scenario.live, self.envelope.legs, scenario.attitude.mode == "level"
            live = LiveReference(self.live_source, table, scenario.safety, legs, feed, holds_attitude)
            pose = math.radians(table.max_attitude_deg) if holds_attitude else 0.0
            self.envelope = _leaning_anywhere(self.envelope, pose)
        return MissionSetup(
            self.mode.traits,
            course,
            self.envelope,
            scenario.vehicle,
            scenario.controller,
            scenario.safety,
            self.parameters,
            LinkOptions(torque_path, options.system, serial, options.gcs is not None, self.motor_link),
            _is_absolute(scenario),
            live,
        )


def as_flown(scenario: Scenario, mode: RunMode) -> Scenario:
    """The scenario with all that the mode changes of it, so that a simulation of it flies the same."""
    if not (mode.traits.piloted or scenario.safety.as_in_flight):
        return scenario
    safety = scenario.safety.model_copy(update={"as_in_flight": True})
    return scenario.model_copy(update={"safety": safety, "vehicle": within_stops(scenario.vehicle)})


def on_torque_path(scenario: Scenario, path: TorquePath) -> Scenario:
    """The scenario with this option in it, and with the default gains that go with that."""
    named = "motors" if path == TorquePath.MOTORS else "auto"
    if path == TorquePath.AUTO or scenario.controller.torque_path == named:
        return scenario
    given = scenario.controller.model_dump(exclude_unset=True) | {"torque_path": named}
    try:
        table = ControllerTable.model_validate(given).for_vehicle(scenario.vehicle, scenario.pushes_sideways)
    except ValidationError as error:
        raise InputError(f"--torque-path {path}: {error.errors()[0]['ctx']['error']}") from None
    return scenario.model_copy(update={"controller": table})


def _hovering(scenario: Scenario) -> Scenario:
    """What can be checked of a live flight beforehand: a hover with the scenario's tilt and attitude."""
    if "file" in (scenario.tilt.mode, scenario.attitude.mode):
        raise InputError('--reference flies no file, so tilt.mode and attitude.mode cannot be "file"')
    return scenario.model_copy(update={"trajectory": TrajectoryTable(), "heading": Heading()})


def _leaning_anywhere(envelope: FlightEnvelope, pose: float) -> FlightEnvelope:
    """With the lean that the governor may add, or the roll and pitch (rad) that a pose may ask for."""
    lean = math.atan2(envelope.legs.sideways, STANDARD_GRAVITY)
    return envelope._replace(roll=max(envelope.roll + lean, pose), pitch=max(envelope.pitch + lean, pose))


def choose_mode(scenario: Scenario, asked: RunMode | None) -> RunMode:
    """The mode asked for, or the scenario's own. Raises `InputError` if it cannot fly the scenario."""
    mode = RunMode(asked or (RunMode.DIRECT if scenario.direct.only else scenario.mode or RunMode.STAND_IN))
    feasibility.check_mode(mode.traits, scenario.direct, scenario.controller, scenario.truth, scenario.faults)
    check_plant(mode.traits, simulation_setup(scenario), scenario.direct)
    feasibility.check_payloads(scenario.faults, scenario.vehicle.mass * scenario.truth.mass_scale)
    return mode


def check_course(scenario: Scenario, course: Course, mode: RunMode) -> FlightEnvelope:
    """The extremes of the course. Raises `InputError` if the vehicle cannot fly it."""
    traits = mode.traits
    if not traits.has_autopilot and scenario.direct.actuators == "ideal":
        return FlightEnvelope()
    has_ground = traits.has_autopilot or scenario.direct.ground

    hover = _own_hover(scenario)

    def check(flown: Course) -> FlightEnvelope:
        return feasibility.check_course(
            flown, scenario.vehicle, scenario.controller, scenario.safety, traits, has_ground, hover
        )

    try:
        return check(course)
    except feasibility.TooFastError as error:
        scale = _fitting_time_scale(check, course, scenario.trajectory.time_scale)
        raise InputError(
            f"{error}. It fits at trajectory.time_scale = {scale:g}" if scale else str(error)
        ) from None


def planned_legs(scenario: Scenario, course: Course, mode: RunMode) -> list[Leg]:
    """The legs that `check_course` checks, whether or not they pass."""
    if not mode.traits.has_autopilot:
        return [Leg("trajectory", course)]
    limits = leg_limits(course, scenario.vehicle.airframe_model(), scenario.controller, scenario.safety)
    return legs_of(course, limits, _own_hover(scenario))


def _own_hover(scenario: Scenario) -> Vector | None:
    """Where the vehicle waits for a course that does not start at its hover."""
    return Vector(*scenario.safety.floor_centre, -scenario.height) if _is_absolute(scenario) else None


def _is_absolute(scenario: Scenario) -> bool:
    return scenario.trajectory.coordinates == "absolute"


def _fitting_time_scale(check: Callable[[Course], object], course: Course, present: float) -> float | None:
    """About the least that passes the check, to two decimals."""

    def fits(scale: float) -> bool:
        with contextlib.suppress(InputError):
            check(stretched(course, scale / present))
            return True
        return False

    refused = present
    while not fits(passed := round(2.0 * refused, 2)):
        refused = passed
        if refused > 4.0 * present or refused * course.duration > _LONGEST_SEARCH:
            return None
    while passed > 1.03 * refused + 0.01:
        middle = round((passed + refused) / 2.0, 2)
        passed, refused = (middle, refused) if fits(middle) else (passed, middle)
    return passed


def simulation_setup(scenario: Scenario) -> SimulationSetup:
    tables = {name: getattr(scenario, name) for name in SimulationSetup._fields if name != "start"}
    return SimulationSetup(**tables, start=Vector(*scenario.safety.floor_centre, 0.0))


def direct_setup(scenario: Scenario) -> DirectSetup:
    return DirectSetup(
        simulation_setup(scenario),
        scenario.controller,
        scenario.direct,
        scenario.safety,
        scenario.px4.parameters,
        shake_rules(scenario),
        sample_rate(scenario),
    )


def sample_rate(scenario: Scenario) -> float:
    return scenario.log.rate * scenario.log.samples_per_entry


def shake_rules(scenario: Scenario) -> ShakeRules:
    direct = scenario.direct
    rotors = scenario.vehicle.rotors
    knocks = [knock for fault in scenario.faults for knock in fault.knocks()]
    if direct.start_attitude_deg or any(
        (*direct.start_offset_ned, *direct.start_velocity_ned, *direct.start_rate)
    ):
        knocks.append((0.0, 0.0))
    return ShakeRules(
        scenario.limits.score_from,
        tuple((start - _FILTER_REACH, end + _RECOVERY) for start, end in knocks),
        _tilting_share(scenario.vehicle.airframe_model().geometry),
        int(sample_rate(scenario) / SAMPLE_RATE + 1e-9),
        len(rotors.positions),
        rotors.reversibles(),
    )


def _tilting_share(geometry: Geometry) -> float:
    return sum(rotor.hinge != FIXED for rotor in geometry.rotors) / len(geometry.rotors)


def parameter_plan(scenario: Scenario) -> ParameterPlan:
    tuned = scenario.controller.name == "px4-tuned"
    route = planned_thrust_route(scenario.controller)
    return ParameterPlan(
        scenario.vehicle, scenario.sensors, scenario.origin, scenario.height, tuned, scenario.px4, route
    )
