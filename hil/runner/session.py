"""One flight through an autopilot, tick by tick. A clock's loop feeds it bytes and the time."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

from hil.controllers.plug_in import signals_of
from hil.errors import AutopilotError, InputError
from hil.mission.context import FlightContext
from hil.mission.mission import Mission
from hil.mission.offboard_controller import ActuatorOutputs
from hil.mission.setup import MissionSetup
from hil.mission.transitions import IN_CONTROL, SETTING_UP
from hil.options import Clock
from hil.parameters.servo_curves import OutputScale
from hil.plant.dynamics import PlantModel, PlantState
from hil.px4.client import Client
from hil.safety.verdict import ending_of
from hil.sim.faults import FaultSchedule
from hil.sim.impaired_link import ImpairedLink, ImpairedMotorLink
from hil.sim.impairment import LinkImpairment
from hil.sim.setup import SimulationSetup
from hil.sim.vehicle import SimulatedVehicle
from hil.telemetry.feed import Feed, Level, LinkHealth, Listener, Snapshot, true_state
from hil.telemetry.histogram import DurationHistogram
from hil.telemetry.phase import Phase
from hil.telemetry.summary import Ending, Outcome, touchdown_figures

LONGEST_SILENCE = 10.0
"""Seconds without a message, after which PX4 counts as gone. Its heartbeat comes every second."""


class OtherPlant(Protocol):
    """A plant that is not ours, but shows us its truth."""

    world: PlantModel
    throttles: Sequence[float]
    armed: bool

    def truth_at(self, time: float) -> PlantState: ...


class FlightSession:
    """The link, the mission and our plant, if there is one, of one flight through an autopilot."""

    def __init__(
        self,
        mission: MissionSetup,
        simulation: SimulationSetup,
        vehicle: SimulatedVehicle | None,
        log_rate: float,
        feed: Feed,
    ) -> None:
        traits = mission.traits
        self.client = Client(
            shared_clock=traits.clock is not Clock.WALL,
            ground_station=not traits.piloted,
            system=mission.link.system,
        )
        self.link = ImpairedLink(self.client, simulation.seed)
        self.motor_link = None
        if motors := mission.link.motors:
            is_serial = motors.endpoint is not None and motors.endpoint.is_serial
            self.motor_link = ImpairedMotorLink(motors.layouts, is_serial, simulation.seed)
        self.mission = Mission(FlightContext(mission, self.client, feed, self.motor_link))
        self.vehicle = vehicle
        self.other_plant: OtherPlant | None = None
        self.latency = DurationHistogram()
        """From a state's arrival to its command's departure."""
        self.jitter = DurationHistogram()
        """How late each paced step began."""
        self._feed = feed
        self._faults = FaultSchedule(
            simulation.faults, simulation.link, self.vehicle.plant.world if self.vehicle else None
        )
        self._has_faults = bool(simulation.faults)
        self._log_period = 1.0 / log_rate
        self._next_sample = 0.0
        self._snapshot_due: float | None = None
        self._observed_truth: PlantState | None = None
        """Of that moment. The plant may be a step ahead when the snapshot is taken."""
        self._unpublished: deque[tuple[Listener, Snapshot]] = deque()
        self._apply_conditions()

    @property
    def finished(self) -> bool:
        return self.mission.flight.phase is Phase.DONE

    def may_stop_now(self) -> bool:
        """Whether the run may stop at once: not while we control a vehicle that would fly on."""
        return not (self.mission.flight.traits.real_time and self.mission.phase in IN_CONTROL)

    def decide(self, now: float) -> bytes:
        """Tick the mission, and return the frames that answer the newest state. All else can wait."""
        client = self.client
        if not self.link.states.is_perfect:
            self.link.deliver(now, [])
        if self.motor_link:
            self.motor_link.deliver([], now)
        if client.rebooted:
            raise AutopilotError("PX4's clock has gone back: it has rebooted")
        silent = now - client.last_heard > LONGEST_SILENCE and self.mission.flight.cut_link is None
        if silent and self.mission.phase is not Phase.CONNECTING:
            raise AutopilotError(f"nothing has come from PX4's MAVLink link for {LONGEST_SILENCE:.0f} s")
        if self.vehicle:
            plant = self.vehicle.plant
            outputs = ActuatorOutputs(self.vehicle.throttles, self.vehicle.angles)
            self.mission.tick(now, plant.truth, self.vehicle.armed, plant.obstacle_speed, outputs)
        elif other := self.other_plant:
            self.mission.tick(now, other.truth_at(now), other.armed)
        else:
            self.mission.tick(now)
        return self.link.outgoing(now)

    def motor_messages(self, now: float) -> list[bytes]:
        """All that is to go on the link to the motors: the answer to the newest gyro sample, and pings."""
        motors = self.mission.flight.offboard.motors
        assert motors is not None
        motors.respond(now)
        motors.link.tick(now)
        return motors.link.outgoing(now)

    def routine(self, now: float, with_requests: bool = True) -> bytes:
        """The frames that go by the clock: the tilt, and `with_requests` the heartbeat, pings and repeats."""
        tilt_commander = self.mission.flight.offboard.tilt_commander
        vehicle = self.vehicle
        route = tilt_commander.route
        if vehicle and route and vehicle.scale not in (route.scale, OutputScale.PULSES):
            vehicle.wire_servos(route.scale)
        # A mere check levels a vehicle on the ground, and leaves one in the air alone.
        if not (self.mission.inspection.check_only and self.client.heartbeat.armed):
            # The last command outlives a disarm, so a flight's last word is zero.
            if self.finished:
                tilt_commander.send(now)
            else:
                tilt_commander.tick(now)
        if with_requests:
            self.client.tick(now, follow_mode=self.mission.phase not in SETTING_UP)
        return self.link.outgoing(now)

    def publish(self) -> None:
        """Hand a snapshot to the log and the other listeners, if one is due.

        It is apart from `observe` because it takes longer, and can be done while PX4 works.
        """
        while self._snapshot_due is not None or self._unpublished:
            self.publish_a_part()

    def publish_a_part(self) -> None:
        """Take the snapshot, or hand it to one listener. Each is about as long as PX4 takes for a step."""
        if self._snapshot_due is not None:
            self.take_snapshot()
        elif self._unpublished:
            listener, snapshot = self._unpublished.popleft()
            listener.sample(snapshot)

    def take_snapshot(self) -> None:
        """If `observe` has found one due. It must be taken before the next `decide`."""
        if self._snapshot_due is not None:
            snapshot, self._snapshot_due = self._snapshot(self._snapshot_due), None
            self._unpublished.extend([(listener, snapshot) for listener in self._feed.listeners])

    def observe(self, now: float) -> None:
        """Follow a live source, pass PX4's texts on, and apply the faults that are due."""
        client = self.client
        mission = self.mission
        plan = mission.flight.offboard.plan
        mission.follow_live_source()
        while client.texts:
            severity, text = client.texts.pop(0)
            # Before it is ready PX4 complains as a matter of course. If it stays so, arming reports it.
            routine = severity > Level.WARNING or mission.phase in (*SETTING_UP, Phase.ARMING)
            self._feed.message(now, Level.DEBUG if routine else Level.WARNING, f"PX4: {text}")
        if self._has_faults and plan is not None and plan.course_start < math.inf:
            for news in self._faults.advance(now - plan.course_start, plan.course_start):
                self._feed.message(now, Level.WARNING, news)
                self._apply_conditions()
        if (now >= self._next_sample - 1e-6 or self.finished) and mission.phase not in SETTING_UP:
            self._next_sample = max(self._next_sample + self._log_period, now + self._log_period / 2.0)
            self.publish()
            self._snapshot_due = now
            self._observed_truth = self.vehicle.plant.truth if self.vehicle else None

    def ending(self, error: AutopilotError | None = None) -> Ending:
        """The outcome and its reason, for a flight that has finished or that this error has ended."""
        flight = self.mission.flight
        ending = ending_of(self.mission.judge.verdict, flight.abort_reason)
        if error is None:
            return ending
        if ending.outcome is Outcome.CRASHED:  # which may well be why the autopilot has gone
            return ending._replace(reason=f"{ending.reason}; {error}")
        reason = str(error) + (f", after an abort: {ending.reason}" if ending.reason else "")
        flight.say(Level.DEBUG, reason)
        return Ending(Outcome.AUTOPILOT_FAILED, reason)

    def results(self) -> dict[str, Any]:
        """The summary's fields that only a flight through an autopilot has."""
        client = self.client
        flight = self.mission.flight
        if client.version is None:
            return {}
        unheard = flight.cut_link is not None
        is_down = flight.is_down if unheard else not (client.airborne or client.heartbeat.armed)
        judge = self.mission.judge
        return {
            "autopilot": "stand-in" if client.version.is_stand_in else "px4",
            "autopilot_version": str(client.version),
            "landed": is_down and not (judge.verdict.crash or judge.is_in_doubt),
            **touchdown_figures(judge.verdict.touchdown),
            "final_mode": None if unheard else client.heartbeat.mode.name.lower(),
            "round_trip_ms": round(client.timing.round_trip * 1e3, 3),
            "link_loss": client.timing.loss,
            "timing_ms": self.latency.in_milliseconds("latency") | self.jitter.in_milliseconds("jitter"),
        }

    def _apply_conditions(self) -> None:
        world, sensors, self.link.commands.impairment, self.link.states.impairment = self._faults.conditions
        if link := self.motor_link:
            for channel, like in ((link.commands, self.link.commands), (link.states, self.link.states)):
                channel.impairment = LinkImpairment(loss=1.0) if self._faults.cuts_xrce else like.impairment
        if self.vehicle and world:
            self.vehicle.plant.world = world
            self.vehicle.sensors.faults = sensors

    def _snapshot(self, now: float) -> Snapshot:
        client = self.client
        mission = self.mission
        flight = self.mission.flight
        vehicle = self.vehicle
        offboard = flight.offboard
        navigation = flight.navigation
        timing = client.timing
        plan = offboard.plan
        known = navigation.time > -math.inf
        try:
            reference = plan(now) if plan and mission.phase in IN_CONTROL else None
        except InputError:  # a user's trajectory failed; the mission sees that too
            reference = None
        motors: Sequence[float] | None
        if vehicle and self._observed_truth:
            truth, motors = true_state(vehicle.plant.world, self._observed_truth), vehicle.throttles
        elif other := self.other_plant:
            truth, motors = true_state(other.world, other.truth_at(now)), other.throttles
        else:
            truth, motors = None, offboard.throttles()
        landmark = client.landmark
        return Snapshot(
            now,
            mission.phase,
            now - plan.course_start if plan and plan.course_start < math.inf else None,
            navigation.state if known else None,
            truth,
            reference,
            offboard.step,
            offboard.setpoint,
            offboard.tilt_commander.command,
            motors,
            client.heartbeat.armed,
            client.airborne,
            client.heartbeat.mode.nav_state,
            LinkHealth(
                timing.round_trip, now - navigation.time if known else 0.0, timing.loss, client.estimates
            ),
            self.latency.take_recent_longest(),
            self.jitter.take_recent_longest(),
            offboard.learnt,
            (vehicle.angles if vehicle else offboard.tilt_commander.angles())
            if flight.setup.vehicle.hinges
            else (),
            client.battery,
            signals_of(offboard.controller),
            landmark and landmark._replace(position=landmark.position - navigation.offset),
        )
