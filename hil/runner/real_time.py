"""The loop for vehicles that do not wait for us."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from time import perf_counter

from hil.errors import AutopilotError
from hil.mission.transitions import IN_CONTROL, SETTING_UP
from hil.mocap.feed_handle import PoseFeedHandle
from hil.options import Clock
from hil.plant.sensors import STEP
from hil.px4.blocking_wait import BlockingWakeup
from hil.px4.clock import AutopilotClock
from hil.px4.endpoints import SILENT_DEVICE
from hil.px4.ports import Port
from hil.runner.collector import old_objects_frozen
from hil.runner.motor_port import MotorPort
from hil.runner.session import LONGEST_SILENCE, FlightSession
from hil.safety import guard
from hil.safety.guard_handle import GuardHandle
from hil.safety.priority import CONTROL, real_time_priority
from hil.telemetry.feed import Level
from hil.telemetry.phase import Phase

_GUARDED = IN_CONTROL | {Phase.ENGAGING, Phase.TAKING_BACK, Phase.LETTING_GO, Phase.RELEASED, Phase.HOLDING}
_MOST_CAUGHT_UP = 250
"""Steps of the HITL plant that are made up for after a stall: one second."""
_THREAD_TURN = 0.0002
"""Seconds for which another thread may keep the interpreter from a control step."""


class RealTimeLoop:
    """Answers each state as it comes, and ticks at 250 Hz for all else."""

    def __init__(
        self,
        session: FlightSession,
        port: Port,
        name: str,
        guard_handle: GuardHandle | None,
        tap: Callable[[bytes], None] | None = None,
        pose_feed: PoseFeedHandle | None = None,
        motors: MotorPort | None = None,
        follow_simulator: Callable[[], float] | None = None,
    ) -> None:
        """`tap` gets a copy of all that arrives, once it has been acted on.

        `follow_simulator` reads the truth of a plant that is not ours, and returns that plant's time.
        """
        self._follow_simulator = follow_simulator
        self._simulator_time = 0.0
        self._session = session
        self._port = port
        self._name = name
        self._guard = guard_handle
        self._tap = tap
        self._pose_feed = pose_feed
        clock = session.mission.flight.traits.clock
        # In HITL the plant is on the wall clock. Elsewhere the vehicle lives in the autopilot's time.
        self._clock = None if clock is Clock.WALL else AutopilotClock(may_pause=clock is Clock.SIMULATOR)
        self._start = perf_counter()
        self._arrived = self._start
        self._sensed_at = self._start
        self._guard_heartbeat_at = self._start
        self._ticks = 0
        self._quiet_ticks = 0
        self._untapped: list[bytes] = []
        self._level = ""
        port.on_data = self._receive
        self._motors = motors
        ports = [motors.port, port] if motors else [port]
        wakeup = BlockingWakeup(*ports)
        for one in ports:
            one.wakeup = wakeup
        if motors:
            motors.attach(session, self._now, answers_at_once=True)

    def _now(self) -> float:
        wall = perf_counter() - self._start
        newest = max(self._session.client.autopilot_time, self._simulator_time)
        return self._clock.read(newest, wall) if self._clock else wall

    def _receive(self, data: bytes) -> None:
        client = self._session.client
        arrived = perf_counter()
        heard = client.heard
        estimates = client.estimates
        self._session.link.receive(data, self._now(), self._port.is_datagram)
        if client.heard != heard:
            self._quiet_ticks = 0
            self._port.keep_peer()
        if client.estimates != estimates:
            self._arrived = arrived
        if self._tap:
            self._untapped.append(data)

    async def run(self) -> None:
        session = self._session
        port = self._port
        client = self._session.client
        seen = 0
        with _low_latency_interpreter(), real_time_priority(CONTROL) as granted:
            session.mission.flight.say(
                Level.DEBUG, f"real-time priority: {'yes' if granted else 'not allowed'}"
            )
            while not session.finished:
                due = self._start + (self._ticks + 1) * STEP
                await port.wakeup.until(lambda: client.estimates != seen or port.lost, due - perf_counter())  # noqa: B023
                if self._motors:
                    self._motors.port.drain()
                if self._follow_simulator:
                    self._simulator_time = self._follow_simulator()
                port.drain()
                if port.lost:
                    raise AutopilotError(f"the link {self._name} is gone: {port.lost}")
                if ticked := perf_counter() >= due:
                    self._tick(due)
                fresh = client.estimates != seen
                seen = client.estimates
                self._command(fresh)
                self._send_guard_heartbeat()
                if ticked or session.finished:
                    # The plant's state is that of the tick, however late the tick came.
                    session.observe(self._ticks * STEP if session.vehicle else self._now())
                    session.take_snapshot()
                # Listeners and their threads get the time just after a command, when no state is due.
                if fresh or session.finished:
                    session.publish()
                while self._tap and self._untapped:
                    self._tap(self._untapped.pop(0))

    def _tick(self, due: float) -> None:
        """Do what is due at 250 Hz: the HITL plant's step, and the watch for silence.

        Ticks are counted from the start, so lateness never adds up to drift.
        """
        session = self._session
        client = self._session.client
        vehicle = self._session.vehicle
        late = perf_counter() - due
        if session.mission.phase not in SETTING_UP:
            session.jitter.add(late)
        first = self._ticks + 1
        self._ticks = first + int(late / STEP)
        self._quiet_ticks += 1
        if self._pose_feed and (crash := self._pose_feed.crash()):
            self._pose_feed = None
            if session.mission.phase in SETTING_UP:
                raise AutopilotError(crash)
            session.mission.flight.abort(crash)
        if self._pose_feed and client.system is not None:
            peer = self._port.peer if self._port.is_datagram else None
            self._pose_feed.direct(client.system, peer, client.heartbeat.armed)
            if session.mission.inspection.check_only:
                session.mission.inspection.poses += self._pose_feed.poses(self._now())
        if vehicle is not None and client.heartbeat.hitl:
            if client.outputs is not None:
                vehicle.take(client.outputs)
            missed = range(max(first, self._ticks - _MOST_CAUGHT_UP), self._ticks + 1)
            frames = [vehicle.advance(tick * STEP) for tick in missed]
            # The board stamps samples as they arrive. Two close together would look like a violent
            # angular acceleration to its rate loop, so a sample that is very late is left out.
            if late % STEP < STEP / 2.0 or perf_counter() - self._sensed_at > 2.5 * STEP:
                self._sensed_at = perf_counter()
                self._port.send(frames[-1])
        # Behind a link that is cut, a simulator's truth still shows how the flight ends.
        is_watched = self._follow_simulator and session.mission.flight.cut_link
        if self._quiet_ticks * STEP > LONGEST_SILENCE and not is_watched:
            wanted = "a PX4" if client.system is None else "PX4"
            never_spoke = client.system is None and not client.other_systems
            raise AutopilotError(
                f"nothing has come from {wanted} on {self._name} for {LONGEST_SILENCE:.0f} s"
                + (f" (but from the systems {sorted(client.other_systems)})" if client.other_systems else "")
                + (f": {SILENT_DEVICE}" if never_spoke and self._name.startswith("serial:") else "")
            )

    def _command(self, fresh: bool) -> None:
        """Run the mission, and send what it decides.

        Whatever was decided before the guard acted is dropped, or it would tilt the rotors again.
        """
        session = self._session
        self._guard_has_acted()
        now = self._now()
        answer = session.decide(now)
        if self._guard_has_acted():
            return
        if answer:
            self._port.send(answer)
        if self._motors:
            self._motors.serve()
        if fresh and session.mission.phase in IN_CONTROL:
            session.latency.add(perf_counter() - self._arrived)
        if (routine := session.routine(now)) and not self._guard_has_acted():
            self._port.send(routine)

    def _guard_has_acted(self) -> bool:
        """Whether the guard has just acted. It is asked only if we were held up for long enough."""
        return perf_counter() - self._guard_heartbeat_at > guard.TIMEOUT / 2.0 and self._poll_guard()

    def _send_guard_heartbeat(self) -> None:
        session = self._session
        flight = self._session.mission.flight
        self._guard_heartbeat_at = perf_counter()
        self._poll_guard()
        if self._guard:
            self._level = (
                self._level or b"".join(flight.offboard.tilt_commander.encoder.frames(0.0, claim=True)).hex()
            )
            peer = self._port.peer if self._port.is_datagram else None
            self._guard.beat(
                perf_counter(),
                session.mission.phase in _GUARDED,
                system=session.client.system,
                peer=peer,
                level=self._level,
                mode=flight.mode_on_abort.name,
            )

    def _poll_guard(self) -> bool:
        news = self._guard.news() if self._guard else None
        if news == guard.ACTED:
            self._session.mission.give_up_control(
                "the runner stalled, and the guard handed the vehicle to PX4"
            )
        elif news is not None:
            self._session.mission.flight.abort("the guard process has died")
        return news == guard.ACTED


@contextlib.contextmanager
def _low_latency_interpreter() -> Iterator[None]:
    turn = sys.getswitchinterval()
    sys.setswitchinterval(_THREAD_TURN)
    try:
        with old_objects_frozen():
            yield
    finally:
        sys.setswitchinterval(turn)
