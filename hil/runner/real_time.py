"""The loop for vehicles that do not wait for us."""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator
from time import perf_counter

from hil.errors import AutopilotError
from hil.options import RunMode
from hil.phases import IN_CONTROL, Phase
from hil.plant.sensors import STEP
from hil.px4.clock import AutopilotClock
from hil.px4.ports import Port
from hil.px4.prompt import PromptWakeup
from hil.runner.session import LONGEST_SILENCE, Session
from hil.safety import guard
from hil.safety.guard_handle import GuardHandle
from hil.safety.priority import CONTROL, real_time_priority
from hil.telemetry.feed import Level

_GUARDED = IN_CONTROL | {Phase.ENGAGING, Phase.RELEASED, Phase.HOLDING}
_MOST_CAUGHT_UP = 250
_THREAD_TURN = 0.0002
"""Seconds for which another thread may keep the interpreter from a control step."""


class RealTimeLoop:
    """Answers each state as it comes, and ticks at 250 Hz for all else."""

    def __init__(
        self,
        session: Session,
        port: Port,
        name: str,
        guard_handle: GuardHandle | None,
        tap: Callable[[bytes], None] | None = None,
    ) -> None:
        """`tap` gets a copy of all that arrives, once it has been acted on."""
        self._session, self._port, self._name, self._guard, self._tap = session, port, name, guard_handle, tap
        mode = session.mission.flight.mode
        # In HITL the plant is on the wall clock. Elsewhere the vehicle lives in the autopilot's time.
        self._clock = None if mode is RunMode.HITL else AutopilotClock(may_pause=mode is RunMode.EXTERNAL)
        self._start = self._arrived = self._sensed_at = self._reassured_at = perf_counter()
        self._ticks = self._quiet_ticks = 0
        self._untapped: list[bytes] = []
        self._level = ""
        port.on_data, port.wakeup = self._receive, PromptWakeup(port)

    def _now(self) -> float:
        wall = perf_counter() - self._start
        return self._clock.read(self._session.client.autopilot_time, wall) if self._clock else wall

    def _receive(self, data: bytes) -> None:
        client, arrived = self._session.client, perf_counter()
        heard, estimates = client.heard, client.estimates
        self._session.link.receive(data, self._now(), self._port.is_datagram)
        if client.heard != heard:
            self._quiet_ticks = 0
            self._port.keep_peer()
        if client.estimates != estimates:
            self._arrived = arrived
        if self._tap:
            self._untapped.append(data)

    async def run(self) -> None:
        session, port, client = self._session, self._port, self._session.client
        seen = 0
        with _undisturbed(), real_time_priority(CONTROL) as granted:
            session.mission.flight.say(
                Level.DEBUG, f"real-time priority: {'yes' if granted else 'not allowed'}"
            )
            while not session.finished:
                due = self._start + (self._ticks + 1) * STEP
                await port.wakeup.until(lambda: client.estimates != seen or port.lost, due - perf_counter())  # noqa: B023
                port.drain()
                if port.lost:
                    raise AutopilotError(f"the link {self._name} is gone: {port.lost}")
                if ticked := perf_counter() >= due:
                    self._tick(due)
                fresh, seen = client.estimates != seen, client.estimates
                self._command(fresh)
                self._reassure_guard()
                if ticked or session.finished:
                    # The plant's state is that of the tick, however late the tick came.
                    session.observe(self._ticks * STEP if session.rig else self._now())
                # Listeners and their threads get the time just after a command, when no state is due.
                if fresh or session.finished:
                    session.publish()
                while self._tap and self._untapped:
                    self._tap(self._untapped.pop(0))

    def _tick(self, due: float) -> None:
        """Ticks are counted from the start, so lateness never adds up to drift."""
        session, client, rig = self._session, self._session.client, self._session.rig
        late = perf_counter() - due
        if session.mission.phase > Phase.CONFIGURING:
            session.jitter.add(late)
        first, self._ticks = self._ticks + 1, self._ticks + 1 + int(late / STEP)
        self._quiet_ticks += 1
        if rig is not None and client.heartbeat.hitl:
            if client.outputs is not None:
                rig.take(client.outputs)
            missed = range(max(first, self._ticks - _MOST_CAUGHT_UP), self._ticks + 1)
            frames = [rig.advance(tick * STEP) for tick in missed]
            # The board stamps samples as they arrive. Two close together would look like a violent
            # angular acceleration to its rate loop, so a sample that is very late is left out.
            if late % STEP < STEP / 2.0 or perf_counter() - self._sensed_at > 2.5 * STEP:
                self._sensed_at = perf_counter()
                self._port.send(frames[-1])
        if self._quiet_ticks * STEP > LONGEST_SILENCE:
            wanted = "a PX4" if client.system is None else "PX4"
            raise AutopilotError(
                f"nothing has come from {wanted} on {self._name} for {LONGEST_SILENCE:.0f} s"
                + (f" (but from the systems {sorted(client.other_systems)})" if client.other_systems else "")
            )

    def _command(self, fresh: bool) -> None:
        """Whatever was decided before the guard acted is dropped, or it would tilt the rotors again."""
        session = self._session
        self._overtaken()
        now = self._now()
        answer = session.decide(now)
        if self._overtaken():
            return
        if answer:
            self._port.send(answer)
        if fresh and session.mission.phase in IN_CONTROL:
            session.latency.add(perf_counter() - self._arrived)
        if (routine := session.routine(now)) and not self._overtaken():
            self._port.send(routine)

    def _overtaken(self) -> bool:
        """Whether the guard has just acted. It is asked only if we were held up for long enough."""
        return perf_counter() - self._reassured_at > guard.PATIENCE / 2.0 and self._heed_guard()

    def _reassure_guard(self) -> None:
        session, flight = self._session, self._session.mission.flight
        self._reassured_at = perf_counter()
        self._heed_guard()
        if self._guard:
            self._level = self._level or b"".join(flight.pilot.tilter.frames(0.0, claim=True)).hex()
            peer = self._port.peer if self._port.is_datagram else None
            self._guard.beat(
                perf_counter(),
                session.mission.phase in _GUARDED,
                system=session.client.system,
                peer=peer,
                level=self._level,
                mode=flight.mode_on_abort.name,
            )

    def _heed_guard(self) -> bool:
        news = self._guard.news() if self._guard else None
        if news == guard.ACTED:
            self._session.mission.give_up_control(
                "the runner stalled, and the guard handed the vehicle to PX4"
            )
        elif news is not None:
            self._session.mission.flight.abort("the guard process has died")
        return news == guard.ACTED


@contextlib.contextmanager
def _undisturbed() -> Iterator[None]:
    """A full garbage collection of all that has been imported would take many control periods."""
    turn = sys.getswitchinterval()
    gc.freeze()
    sys.setswitchinterval(_THREAD_TURN)
    try:
        yield
    finally:
        sys.setswitchinterval(turn)
        gc.unfreeze()
