"""Keeps the verdict on a flight through an autopilot."""

import math

from gacore import State, norm
from gacore.jit import Kernel
from hil.mission.context import FlightContext
from hil.mission.estimated_contact import EstimatedContact
from hil.mission.transitions import IN_CONTROL, RULES
from hil.px4.modes import Mode
from hil.safety.room import NO_ROOM, room_of
from hil.safety.verdict import FASTEST_SPIN, Moment, Verdict, judge
from hil.telemetry.phase import Phase

_CALM_MODES = (Mode.TAKEOFF, Mode.HOLD, Mode.LAND)
_ALOFT = frozenset(phase for phase in {*IN_CONTROL, Phase.ENGAGING} if not RULES[phase].may_be_low)
_DROPPING = 0.5
"""m/s down. A vehicle that PX4 or a pilot holds sinks more slowly."""
_LOW = 1.0
"""m. Higher than this, and while we fly, it is PX4's land detector that is wrong."""
_JUDGE = Kernel(judge)


class Judge:
    """Gives `judge` each moment of the truth, or without our plant of the estimate."""

    def __init__(self, flight: FlightContext) -> None:
        self.verdict = Verdict()
        self._flight = flight
        safety = flight.setup.safety
        arm = max(math.hypot(x, y) for x, y, _ in flight.setup.vehicle.rotors.positions)
        self._room = room_of(safety, min(arm, safety.clearance))
        self._contact = EstimatedContact()
        self._last = Moment(0.0, State(), True, State())
        self._judge = _JUDGE.bind(self.verdict, self._last)

    def follow(self, obstacle_speed: float) -> None:
        """Take in the flight's present moment. Only our plant knows of an `obstacle_speed`."""
        flight = self._flight
        heartbeat = flight.client.heartbeat
        may_land = flight.phase not in _ALOFT
        if truth := flight.truth:
            state, on_ground, approach = truth.state, truth.on_ground, self._last.state
        elif flight.has_new_state:
            state = flight.navigation.state
            landed = not flight.client.airborne and (may_land or -state.position.z < _LOW)
            by_pilot = heartbeat.armed and heartbeat.mode not in (*_CALM_MODES, Mode.OFFBOARD)
            self._contact.follow(flight.navigation.time, state, landed, by_pilot)
            on_ground, approach = self._contact.on_ground, self._contact.approach
        else:
            return
        armed = flight.motors_armed if truth else heartbeat.armed
        should_be_calm = heartbeat.mode in _CALM_MODES
        rotors_stuck = Phase.DESCENDING in flight.visited
        room = self._room if truth else NO_ROOM  # an estimate beyond a wall shows only that it is wrong
        self._last = Moment(
            flight.now,
            state,
            on_ground,
            approach,
            armed,
            may_land,
            should_be_calm,
            rotors_stuck,
            obstacle_speed,
            room,
        )
        self.verdict = self._judge(self.verdict, self._last)

    @property
    def is_on_ground(self) -> bool:
        return self._last.on_ground

    @property
    def is_in_doubt(self) -> bool:
        """Whether the vehicle falls or spins, so that a run that ended now would miss how that ends."""
        last = self._last
        if self.verdict.crash or not self.verdict.is_open or last.on_ground:
            return False
        is_wild = last.state.velocity.z > _DROPPING or norm(last.state.rate) > FASTEST_SPIN
        return is_wild or not last.armed or self._contact.has_had_blow
