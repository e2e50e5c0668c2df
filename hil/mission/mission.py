"""Runs the state machine of `transitions`."""

import math
from collections.abc import Callable
from functools import partial

from hil.mission import autopilot_phases, configuration, indoor_takeoff
from hil.mission.context import FlightContext
from hil.mission.offboard_phases import OffboardPhases
from hil.mission.transitions import IN_CONTROL, TRANSITIONS, Trigger
from hil.plant.dynamics import PlantState
from hil.px4.modes import Mode
from hil.px4.setup import Steps
from hil.safety.room import FLOOR, room_of, side_name, side_passed
from hil.telemetry.feed import Level
from hil.telemetry.phase import Phase

_HARD_LANDING = 2.5
"""m/s."""


class Mission:
    """A flight's state machine: each tick advances the present phase, or enters the next."""

    def __init__(self, flight: FlightContext) -> None:
        self.flight = flight
        self.phase = Phase.CONNECTING
        self.crashed = False
        self._taken = False
        self._estimates_seen = 0
        self._sinking = 0.0
        safety, arm = (
            flight.setup.safety,
            max(math.hypot(x, y) for x, y, _ in flight.setup.vehicle.rotors.positions),
        )
        self._room = room_of(safety, min(arm, safety.clearance)) if safety.ceiling else None
        ours = OffboardPhases(flight)
        self._work: dict[Phase, Callable[[], Steps[Trigger]]] = {
            Phase.CONNECTING: partial(configuration.connecting, flight),
            Phase.CONFIGURING: partial(configuration.configuring, flight),
            Phase.ARMING: partial(autopilot_phases.arming, flight),
            Phase.TAKEOFF: partial(
                indoor_takeoff.takeoff if flight.indoors else autopilot_phases.takeoff, flight
            ),
            Phase.ENGAGING: ours.engaging,
            Phase.STANDBY: ours.standby,
            Phase.LEAD_IN: ours.lead_in,
            Phase.TRACKING: ours.tracking,
            Phase.LEAD_OUT: ours.lead_out,
            Phase.UNTILTING: ours.untilting,
            Phase.DESCENDING: ours.descending,
            Phase.HANDING_BACK: ours.handing_back,
            Phase.RELEASED: partial(autopilot_phases.released, flight),
            Phase.HOLDING: partial(autopilot_phases.holding, flight),
            Phase.LANDING: partial(autopilot_phases.landing, flight),
        }
        self._steps = self._work[self.phase]()

    def give_up_control(self, reason: str) -> None:
        """Record that the vehicle is no longer ours.

        Something else has taken the vehicle. The user is told so even if we were aborting already.
        """
        self._taken = True
        self.flight.add_reason(reason)

    def tick(self, now: float) -> None:
        flight, client = self.flight, self.flight.client
        flight.now = now
        if flight.cut_link and flight.truth:
            flight.cut_link.follow(now, flight.truth.state)
        flight.has_new_state = client.estimates != self._estimates_seen
        if flight.has_new_state and client.estimate is not None:
            self._estimates_seen = client.estimates
            if flight.navigation.update(client.estimate) and self.phase in IN_CONTROL:
                flight.say(Level.WARNING, "the estimator was reset; its jump is taken out")
        while self.phase is not Phase.DONE and (trigger := self._interruption() or self._advance()):
            self._enter(TRANSITIONS[self.phase][trigger])

    def _interruption(self) -> Trigger | None:
        flight, allowed = self.flight, TRANSITIONS[self.phase]
        if (
            Trigger.CRASH in allowed
            and flight.truth is not None
            and (hit := self._obstacle_hit(flight.truth))
        ):
            self.crashed = True
            flight.add_reason(f"the vehicle hit the {hit}")
            return Trigger.CRASH
        if self.phase in IN_CONTROL:
            heartbeat = flight.client.heartbeat
            left = heartbeat.mode is not Mode.OFFBOARD
            if left and heartbeat.failsafe:
                flight.add_reason(f"PX4 left offboard for {heartbeat.mode}: its failsafe took the vehicle")
                return Trigger.TAKEN
            if self._taken or not heartbeat.armed or (left and self.phase is not Phase.HANDING_BACK):
                chosen = f"PX4 left offboard for {heartbeat.mode}: the pilot took the vehicle"
                flight.abort(chosen if heartbeat.armed else "PX4 disarmed")
                return Trigger.TAKEN
        return Trigger.ABORT if flight.abort_reason and Trigger.ABORT in allowed else None

    def _obstacle_hit(self, truth: PlantState) -> str | None:
        """Our plant has no walls, so its flight ends where a rotor would touch one."""
        if self._room and (side := side_passed(self._room, truth.state.position)) not in (-1, FLOOR):
            return side_name(side)
        return "ground" if self._has_crashed(truth) else None

    def _has_crashed(self, truth: PlantState) -> bool:
        sinking, self._sinking = self._sinking, truth.state.velocity.z
        _, x, y, _ = truth.state.attitude
        tipped_over = x * x + y * y > (0.35 if self.phase is Phase.DESCENDING else 0.25)
        return truth.on_ground and (
            Phase.LEAD_IN <= self.phase < Phase.HANDING_BACK or sinking > _HARD_LANDING or tipped_over
        )

    def _advance(self) -> Trigger | None:
        try:
            next(self._steps)
        except StopIteration as ended:
            trigger: Trigger = ended.value
            return trigger
        return None

    def _enter(self, phase: Phase) -> None:
        flight = self.flight
        if self.phase is Phase.TAKEOFF and (finding := flight.takeoff_rates.finding()):
            flight.add_reason(finding) if flight.abort_reason else flight.say(Level.WARNING, finding)
        self.phase, flight.phase_start = phase, flight.now
        flight.say(Level.INFO, f"phase: {phase!s}")
        if phase not in IN_CONTROL:
            flight.offboard.release()
        if phase is not Phase.DONE:
            self._steps = self._work[phase]()
