"""Runs the state machine of `transitions`."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from gacore.limits import clamp
from hil.errors import AutopilotError
from hil.live.reference import SourceError
from hil.mission import (
    autopilot_phases,
    configuration,
    emergency_phases,
    indoor_takeoff,
    live_phases,
    offboard_phases,
)
from hil.mission.context import SLOWEST_CLIMB, FlightContext
from hil.mission.drift import Drift
from hil.mission.inspection import Inspection
from hil.mission.judge import Judge
from hil.mission.navigation import Sample
from hil.mission.offboard_controller import ActuatorOutputs
from hil.mission.oscillation import RateWatch
from hil.mission.transitions import IN_CONTROL, RULES, SEQUELS, Cause, Control, Trigger
from hil.mission.watch import Watch
from hil.plant.dynamics import PlantState
from hil.px4.configurator import Steps
from hil.telemetry.feed import Level
from hil.telemetry.phase import Phase

_SILENCE = 0.2
"""Seconds without a word from PX4, after which the drift of our plant is measured."""
_LONGEST_PILOTING = 1800.0
"""Seconds for which a pilot may fly on before a landing that we wait for."""
_LONGEST_TICK = 1.0
"""Seconds. Our clock leaps when it is first set to the autopilot's, and that is no time spent."""


class Mission:
    """A flight's state machine: each tick advances the present phase, or enters the next.

    Only this changes the `FlightContext`. A phase reads it, and says how it has ended.
    """

    def __init__(self, flight: FlightContext) -> None:
        self.flight = flight
        self.inspection = Inspection(flight)
        self.judge = Judge(flight)
        self._watch = Watch(flight, self.judge)
        self._takeoff_rates = RateWatch()
        self._estimates_seen = 0
        self._noted: list[Trigger] = []
        """Those of the last tick. One that lasts is recorded only as it begins."""
        self._time_spent: dict[Phase, float] = defaultdict(float)
        self._work: dict[Phase, Callable[[FlightContext], Steps[Cause]]] = {
            Phase.CONNECTING: configuration.connecting,
            Phase.CONFIGURING: partial(configuration.configuring, inspection=self.inspection),
            Phase.ARMING: autopilot_phases.arming,
            Phase.TAKEOFF: indoor_takeoff.takeoff if flight.indoors else autopilot_phases.takeoff,
            Phase.ENGAGING: offboard_phases.engaging,
            Phase.STANDBY: offboard_phases.standby,
            Phase.TAKING_BACK: offboard_phases.taking_back,
            Phase.LEAD_IN: offboard_phases.lead_in,
            Phase.TRACKING: offboard_phases.tracking,
            Phase.LEAD_OUT: offboard_phases.lead_out,
            Phase.HANDING_BACK: offboard_phases.handing_back,
            Phase.UNTILTING: emergency_phases.untilting,
            Phase.COASTING: emergency_phases.coasting,
            Phase.UNHEARD: emergency_phases.unheard,
            Phase.DESCENDING: emergency_phases.descending,
            Phase.GROUND_CONTACT: emergency_phases.ground_contact,
            Phase.TOUCHED_DOWN: emergency_phases.touched_down,
            Phase.LETTING_GO: emergency_phases.letting_go,
            Phase.RELEASED: partial(autopilot_phases.released, judge=self.judge),
            Phase.HOLDING: partial(autopilot_phases.holding, judge=self.judge),
            Phase.LANDING: partial(autopilot_phases.landing, judge=self.judge),
        }
        if live := flight.setup.live:
            self._work[Phase.LEAD_IN] = partial(live_phases.lead_in, live=live)
            self._work[Phase.TRACKING] = partial(live_phases.tracking, live=live)
        self._steps = self._work[self.phase](flight)
        self._time_limit = self._time_allowed()

    @property
    def phase(self) -> Phase:
        return self.flight.phase

    @property
    def crashed(self) -> bool:
        return bool(self.judge.verdict.crash)

    def give_up_control(self, reason: str) -> None:
        """The guard has handed the vehicle to PX4."""
        for cause in self._watch.causes():  # a step that took too long may be why, and is not yet told
            if cause.trigger is Trigger.LIMIT:
                self._record(cause)
        self.flight.abort(reason)
        if released := RULES[self.phase].next.get(Trigger.TAKEN):
            self._enter(released)

    def tick(
        self,
        now: float,
        truth: PlantState | None = None,
        motors_armed: bool = False,
        obstacle_speed: float = 0.0,
        outputs: ActuatorOutputs | None = None,
    ) -> None:
        """All but `now` is what our plant knows, if the vehicle is ours."""
        flight = self.flight
        self._time_spent[flight.phase] += clamp(now - flight.now, 0.0, _LONGEST_TICK)
        flight.now = now
        flight.truth = truth
        flight.motors_armed = motors_armed
        self._take_state()
        if outputs and flight.has_new_state and self._shadows_px4():
            flight.offboard.shadow(now, outputs)
        self._follow_drift()
        self.judge.follow(obstacle_speed)
        while flight.phase is not Phase.DONE and (cause := self._interruption() or self._advance()):
            self._record(cause)
            self._enter(RULES[flight.phase].next[cause.trigger])

    def follow_live_source(self) -> None:
        """Ask it, in the phases in which it counts. This is for the time after a command has gone."""
        flight = self.flight
        live = flight.setup.live
        if live and flight.phase in (Phase.LEAD_IN, Phase.TRACKING) and flight.now >= flight.plan.ready_at:
            try:
                live.follow(flight.now, flight.navigation.state)
            except SourceError as error:
                flight.abort(f"the live source has failed: {error}")

    def _take_state(self) -> None:
        flight = self.flight
        client = self.flight.client
        navigation = self.flight.navigation
        flight.has_new_state = False
        if client.estimates == self._estimates_seen or client.estimate is None:
            return
        self._estimates_seen = client.estimates
        sample = navigation.update(client.estimate)
        flight.has_new_state = sample is not Sample.SKIPPED
        if flight.has_new_state:
            flight.state_arrived_at = flight.now
        if sample is Sample.RESET and flight.phase in IN_CONTROL:
            flight.say(Level.WARNING, "the estimator was reset; its jump is taken out")
        if flight.phase is Phase.TAKEOFF and flight.has_new_state:
            self._takeoff_rates.add(navigation.time, navigation.state.rate)

    def _shadows_px4(self) -> bool:
        flight = self.flight
        is_watched = Trigger.PX4_CANNOT_HOLD in RULES[flight.phase].next and flight.may_take_back
        return is_watched or flight.phase is Phase.TAKING_BACK

    def _follow_drift(self) -> None:
        flight = self.flight
        if flight.truth is None or flight.now - flight.client.last_heard < _SILENCE:
            flight.cut_link = None
        elif flight.cut_link:
            flight.cut_link.follow(flight.now, flight.truth.state)
        elif flight.phase in IN_CONTROL:
            flight.cut_link = Drift(flight.now, flight.truth.state)

    def _interruption(self) -> Cause | None:
        flight = self.flight
        causes = self._watch.causes()
        noted = self._noted
        if not (causes or noted):
            return None
        self._noted = [cause.trigger for cause in causes]
        for cause in causes:
            if RULES[flight.phase].next[cause.trigger] is not flight.phase:
                return cause
            if cause.trigger not in noted:
                self._record(cause)
        return None

    def _advance(self) -> Cause | None:
        try:
            next(self._steps)
        except StopIteration as ended:
            cause: Cause = ended.value
            return cause
        phase = self.flight.phase
        return RULES[phase].time_limit.cause if self._time_spent[phase] > self._time_limit else None

    def _record(self, cause: Cause) -> None:
        if cause.trigger is Trigger.FAILED:
            raise AutopilotError(cause.reason)
        if cause.trigger in (Trigger.OSCILLATION, Trigger.UPSET):
            self.flight.offboard.calm_down()
        if cause.reason and (cause.trigger not in SEQUELS or self.flight.abort_reason):
            self.flight.abort(cause.reason, cause.trigger)

    def _enter(self, phase: Phase) -> None:
        flight = self.flight
        if self.phase is Phase.TAKEOFF and (finding := self._takeoff_rates.finding()):
            if flight.abort_reason:
                flight.abort(finding)
            else:
                flight.say(Level.WARNING, finding)
        flight.phase = phase
        flight.phase_start = flight.now
        flight.visited.add(phase)
        flight.say(Level.INFO, f"phase: {phase!s}")
        if RULES[phase].control is Control.PX4:
            flight.offboard.release()
        elif RULES[phase].control is Control.BUILT_IN:
            flight.offboard.fall_back()
        elif RULES[phase].control is Control.LOW_THRUST:
            flight.offboard.lower_thrust()
        if phase is not Phase.DONE:
            self._steps = self._work[phase](flight)
            self._time_limit = self._time_allowed()

    def _time_allowed(self) -> float:
        flight = self.flight
        limit = RULES[self.phase].time_limit
        planned = flight.plan.end - flight.now if limit.plus_plan else 0.0
        height = max(flight.setup.parameters.height, abs(flight.navigation.present.position.z))
        climb = min(height, flight.setup.safety.max_height) / SLOWEST_CLIMB if limit.plus_height else 0.0
        pilot = _LONGEST_PILOTING if self.phase is Phase.LANDING and flight.setup.until_disarmed else 0.0
        return limit.seconds + planned + climb + pilot
