"""One flight through an autopilot, tick by tick. A clock's loop feeds it bytes and the time."""

import math
from typing import Any

from gacore import Course
from hil.errors import AutopilotError, InputError
from hil.options import RunMode, RunOptions
from hil.parameters.tilt_route import TiltRoute
from hil.phases import IN_CONTROL, Phase
from hil.px4.client import Client
from hil.px4.link import Link
from hil.runner.faults import FaultSchedule
from hil.runner.flyable import Needs
from hil.runner.mission import Mission
from hil.runner.rig import Rig
from hil.runner.situation import Situation
from hil.scenario import Scenario
from hil.telemetry.feed import Feed, Level, LinkHealth, Snapshot, TrueState
from hil.telemetry.histogram import Durations

LONGEST_SILENCE = 10.0
TRUTH_EVERY_FOR_PX4 = 10
_TRUTH_EVERY = {RunMode.STAND_IN: 1, RunMode.SITL: TRUTH_EVERY_FOR_PX4}


class Session:
    def __init__(
        self, scenario: Scenario, options: RunOptions, course: Course, needs: Needs, feed: Feed
    ) -> None:
        mode = options.mode or RunMode.STAND_IN
        self.client = Client(
            shared_clock=mode is not RunMode.HITL,
            ground_station=mode is not RunMode.FLIGHT,
            system=options.system,
        )
        self.link = Link(self.client, scenario.seed)
        self.mission = Mission(Situation(scenario, options, course, needs, self.client, feed))
        route = None if mode is RunMode.STAND_IN else TiltRoute.ACTUATOR
        self.rig = Rig(scenario, _TRUTH_EVERY.get(mode), route) if mode.has_our_plant else None
        self.latency, self.jitter = Durations(), Durations()
        """From a state's arrival to its command's departure; and how late each paced step began."""
        self._feed = feed
        self._faults = FaultSchedule(scenario, self.rig.plant.world if self.rig else None)
        self._has_faults = bool(scenario.faults)
        self._log_period, self._next_sample = 1.0 / scenario.log.rate, 0.0
        self._unpublished: Snapshot | None = None
        self._apply_conditions()

    @property
    def finished(self) -> bool:
        return self.mission.phase is Phase.DONE

    def may_stop_now(self) -> bool:
        """Whether nothing that goes on flying would be left in our hands."""
        return not (self.mission.flight.mode.in_real_time and self.mission.phase in IN_CONTROL)

    def decide(self, now: float) -> bytes:
        """The frames that answer the newest state. It does only what those must wait for."""
        client = self.client
        self.link.deliver(now)
        if client.rebooted:
            raise AutopilotError("PX4's clock has gone back: it has rebooted")
        silent = now - client.last_heard > LONGEST_SILENCE and self.mission.flight.cut_link is None
        if self.mission.phase > Phase.CONNECTING and silent:
            raise AutopilotError(f"nothing has come from PX4's MAVLink link for {LONGEST_SILENCE:.0f} s")
        if self.rig:
            self.mission.flight.truth, self.mission.flight.motors_armed = self.rig.plant.truth, self.rig.armed
        self.mission.tick(now)
        return self.link.outgoing(now)

    def routine(self, now: float) -> bytes:
        """The frames that go by the clock: tilt, heartbeat, pings and repeats."""
        tilter, rig = self.mission.flight.pilot.tilter, self.rig
        if rig and rig.route and tilter.route and rig.route is not tilter.route:
            rig.wire_servos(tilter.route)
        if self.mission.flight.may_tilt:
            # The last command outlives a disarm, so a flight's last word is zero.
            tilter.send(now) if self.finished else tilter.tick(now)
        self.client.tick(now)
        return self.link.outgoing(now)

    def publish(self) -> None:
        """Hand the listeners what `observe` saw. That takes longer, and needs nothing to stand still."""
        if self._unpublished is not None:
            snapshot, self._unpublished = self._unpublished, None
            self._feed.sample(snapshot)

    def observe(self, now: float) -> None:
        client, mission, plan = self.client, self.mission, self.mission.flight.plan
        while client.texts:
            severity, text = client.texts.pop(0)
            # Before it is ready PX4 complains as a matter of course. If it stays so, arming reports it.
            routine = severity > Level.WARNING or mission.phase <= Phase.ARMING
            self._feed.message(now, Level.DEBUG if routine else Level.WARNING, f"PX4: {text}")
        if self._has_faults and plan is not None:
            for news in self._faults.advance(now - plan.course_start, plan.course_start):
                self._feed.message(now, Level.WARNING, news)
                self._apply_conditions()
        if mission.phase > Phase.CONFIGURING and (now >= self._next_sample - 1e-6 or self.finished):
            self._next_sample = max(self._next_sample + self._log_period, now + self._log_period / 2.0)
            self.publish()
            self._unpublished = self._snapshot(now)

    def results(self) -> dict[str, Any]:
        """The summary's fields that only a flight through an autopilot has."""
        client, flight = self.client, self.mission.flight
        if client.version is None:
            return {}
        unheard = flight.cut_link is not None
        return {
            "autopilot": "stand-in" if client.version.is_stand_in else "px4",
            "autopilot_version": str(client.version),
            "landed": flight.is_down if unheard else not (client.airborne or client.heartbeat.armed),
            "final_mode": None if unheard else client.heartbeat.mode.name.lower(),
            "round_trip_ms": round(client.timing.round_trip * 1e3, 3),
            "link_loss": client.timing.loss,
            "timing_ms": self.latency.in_milliseconds("latency") | self.jitter.in_milliseconds("jitter"),
        }

    def _apply_conditions(self) -> None:
        world, sensors, self.link.commands.badness, self.link.states.badness = self._faults.conditions
        if self.rig and world:
            self.rig.plant.world, self.rig.sensors.faults = world, sensors

    def _snapshot(self, now: float) -> Snapshot:
        client, mission, flight, rig = self.client, self.mission, self.mission.flight, self.rig
        pilot, plan, navigation, timing = flight.pilot, flight.plan, flight.navigation, client.timing
        known = navigation.time > -math.inf
        truth = rig and rig.plant.truth
        try:
            reference = plan(now) if plan and mission.phase in IN_CONTROL else None
        except InputError:  # a user's trajectory failed; the mission sees that too
            reference = None
        motors = rig.throttles if rig else pilot.throttles()
        return Snapshot(
            now,
            mission.phase,
            now - plan.course_start if plan else None,
            navigation.state if known else None,
            TrueState(truth.state, truth.tilt.value, truth.wind) if truth else None,
            reference,
            pilot.step,
            pilot.setpoint,
            pilot.tilter.command,
            motors,
            client.heartbeat.armed,
            client.airborne,
            client.heartbeat.mode.nav_state,
            LinkHealth(
                timing.round_trip, now - navigation.time if known else 0.0, timing.loss, client.estimates
            ),
            self.latency.take_recent_longest(),
            self.jitter.take_recent_longest(),
        )
