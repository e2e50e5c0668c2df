"""Measures an autopilot that does not wait for us, and runs the pre-flight checks on what it finds."""

import statistics
from concurrent.futures import ThreadPoolExecutor

from gacore import norm
from hil.errors import AutopilotError
from hil.mission.context import FlightContext
from hil.mocap import checks as mocap_checks
from hil.mocap.source import TimedPose
from hil.plant.sensors import STEP
from hil.px4.configurator import Steps
from hil.px4.events import Version
from hil.routes.route import Route
from hil.safety import preflight
from hil.safety.checks import Check, Grade
from hil.safety.poses import poses_within
from hil.safety.reserve import reserve_check
from hil.stability.loop import FlownLoop, LoopTiming
from hil.stability.verdict import stability_checks
from hil.standin.defaults import STOCK
from hil.telemetry.feed import Level

_OUTPUTS_TIMEOUT = 8.0
"""Seconds for a board in HITL to send its first outputs."""
_ESTIMATOR_TIMEOUT = 20.0
"""Seconds for the estimator to settle, as it must after a boot."""
_MEASURING_TIME = 1.5
"""Seconds over which the states' rate and age are measured: a hundred states or more."""
_PICK_UP_TIMEOUT = 15.0
"""Seconds for the user to walk to the vehicle and pick it up."""
_CARRYING_TIME = 10.0
"""Seconds of motion, enough to excite every axis."""
_PICKED_UP_RATE = 0.3
"""rad/s. A vehicle that stands never turns this fast."""
_LEVELS = {Grade.OK: Level.DEBUG, Grade.WARNING: Level.WARNING, Grade.FAILED: Level.DEBUG}


class Inspection:
    """The pre-flight checks of an autopilot on a wall clock, and what they found."""

    def __init__(self, flight: FlightContext) -> None:
        self._flight = flight
        self.check_only = False
        """No flight follows, and a failed check is only reported."""
        self.checks: list[Check] = []
        self.poses: list[TimedPose] = []
        """Those that we have passed to PX4 during a mere check."""

    def run(self, version: Version, route: Route) -> Steps[None]:
        flight = self._flight
        setup = self._flight.setup
        status = yield from _measure(flight, version, route)
        self.checks = preflight.preflight(
            setup.vehicle, setup.safety.min_battery, setup.parameters.sensors, status
        )
        if not setup.controller.is_px4 and status.state_rate > 0.0:
            self.checks += yield from _inspect_stability(flight, status)
        if flight.indoors:
            self.checks += yield from _inspect_mocap(flight, self.poses if self.check_only else None)
        for check in self.checks:
            flight.say(_LEVELS[check.grade], f"check: {check}")
        failed = [check for check in self.checks if check.grade is Grade.FAILED]
        if failed and not self.check_only:
            raise AutopilotError(
                "the autopilot is not fit for this flight:" + "".join(f"\n  {check}" for check in failed)
            )


def _measure(flight: FlightContext, version: Version, route: Route) -> Steps[preflight.AutopilotStatus]:
    client = flight.client
    envelope = flight.setup.envelope
    while flight.traits.hitl and client.outputs is None:
        if flight.elapsed > _OUTPUTS_TIMEOUT:
            raise AutopilotError(
                "the board sends no HIL_ACTUATOR_CONTROLS. Its firmware must be built with pwm_out_sim "
                "(CONFIG_MODULES_SIMULATION_PWM_OUT_SIM=y), and this port's MAV_*_RATE must be above 5000 B/s"
            )
        yield
    yield from _until_settled(flight, _ESTIMATOR_TIMEOUT - flight.elapsed)
    start = flight.now
    counted = client.estimates
    ages = []
    motors = flight.offboard.motors
    if motors:
        motors.link.longest_gap = 0.0
    while flight.now - start < _MEASURING_TIME:
        if flight.has_new_state:
            ages.append(flight.now - flight.navigation.time)
        yield
    yield from _until_settled(flight, _MEASURING_TIME)  # a brief doubt must not decide
    return preflight.AutopilotStatus(
        flight.traits,
        version,
        flight.settings,
        route,
        client.gimbal_owner is not None,
        client.has_transmitter,
        client.estimator,
        client.battery,
        (client.estimates - counted) / (flight.now - start),
        statistics.median(ages or [0.0]) + client.timing.uplink,
        envelope.roll,
        envelope.pitch,
        envelope.is_steep,
        flight.offboard.thrust_route,
        preflight.MotorLinkStatus(motors.timing, motors.link.longest_gap) if motors else None,
    )


def _inspect_stability(flight: FlightContext, status: preflight.AutopilotStatus) -> Steps[list[Check]]:
    """The margins with this autopilot's parameters, and with the timing that its link has shown."""
    setup = flight.setup
    period = 1.0 / status.state_rate
    tilt_delay = flight.offboard.tilt_commander.mean_age
    timing = LoopTiming(period, status.delay + STEP, period / 2.0, tilt_delay, setup.safety.as_in_flight)
    if motors := flight.offboard.motors:
        timing = timing._replace(gyro=motors.timing)
    coordination = setup.course.coordination(0.0).value
    loop = FlownLoop(
        setup.vehicle,
        setup.controller,
        STOCK | dict(flight.settings),
        timing,
        flight.offboard.thrust_route,
        coordination,
    )
    grade = Grade.FAILED if flight.traits.piloted else Grade.WARNING
    airframe = setup.controller.modelled(setup.vehicle.airframe_model())
    poses = poses_within(airframe, setup.envelope.widest_pose)
    with ThreadPoolExecutor(1) as worker:  # so that the link is served meanwhile
        work = worker.submit(stability_checks, loop, poses, grade)
        while not work.done():
            yield
        return [*work.result(), reserve_check(airframe, poses)]


def _until_settled(flight: FlightContext, seconds: float) -> Steps[None]:
    client = flight.client
    end = flight.now + seconds
    while not (client.estimator and client.estimator.is_settled) and flight.now < end:
        yield


def _inspect_mocap(flight: FlightContext, poses: list[TimedPose] | None) -> Steps[list[Check]]:
    """With a list that is being filled with `poses`, the user is asked to carry the vehicle about."""
    client = flight.client
    checks = list(
        mocap_checks.settings_checks(flight.setup.parameters.sensors, flight.settings, client.estimator)
    )
    if poses is None or any(check.grade is Grade.FAILED for check in checks):
        return checks
    flight.say(
        Level.INFO,
        f"pick the vehicle up, and for {_CARRYING_TIME:.0f} s rock it and swing it briskly every way",
    )
    seen = mocap_checks.CarriedVehicle()
    end = flight.now + _PICK_UP_TIMEOUT
    moving = False
    poses.clear()
    while flight.now < end:
        if flight.has_new_state and client.estimate and client.estimator:
            seen.estimates.append(client.estimate)
            seen.worst_ratio = max(seen.worst_ratio, client.estimator.worst_test_ratio)
            if not moving and norm(client.estimate.state.rate) > _PICKED_UP_RATE:
                moving = True
                end = flight.now + _CARRYING_TIME
        yield
    if not seen.estimates:
        raise AutopilotError("PX4 has stopped sending its state")
    seen.poses = poses
    return [*checks, *mocap_checks.motion_checks(seen, flight.settings, client.timing.uplink)]
