"""The link to the motors in lockstep.

While we have the motors, PX4 gives outputs only for a command of ours. Its client reads that when PX4's
clock next wakes it: in the next step on v1.18, and with the next gyro sample or sooner on v1.15.
"""

from hil.plant.sensors import STEP
from hil.runner.motor_port import MotorPort
from hil.runner.session import FlightSession
from hil.runner.simulator_link import SimulatorLink

_TIMEOUT = 0.25
"""Wall-clock seconds to wait for what must come."""
_GLANCE = 0.004
"""The same for what may."""
_INTERVALS_SEEN = 4


class MotorLockstep:
    """Call `wait` after the sensors have gone, and `send` once PX4's step is over."""

    def __init__(self, session: FlightSession, motor_port: MotorPort, simulator: SimulatorLink) -> None:
        assert session.motor_link is not None
        self._link = session.motor_link
        self._motor_port = motor_port
        self._port = motor_port.port
        self._simulator = simulator
        self._gyros_seen = self._commands_answered = 0
        self._gyro_at = 0.0
        motor_port.attach(session, lambda: simulator.time)

    async def wait(self) -> None:
        """Until PX4 has sent all that it will in this step."""
        link, simulator = self._link, self._simulator
        if not link.allocator_has_stopped:
            await simulator.answer(sooner=lambda: link.allocator_has_stopped)
        if self._is_gyro_due():
            await self._port.wakeup.until(lambda: link.gyros_sent != self._gyros_seen, _TIMEOUT)
        is_awake = link.gyros_sent != self._gyros_seen
        if link.allocator_has_stopped:
            is_always_awake = is_awake and simulator.time - self._gyro_at < 1.5 * STEP
            must_answer = is_always_awake and link.commands_sent != self._commands_answered
            await simulator.answer(patience=_TIMEOUT if must_answer else _GLANCE)
        self._port.drain()
        if simulator.is_answered or is_awake:
            self._commands_answered = link.commands_sent
        if link.gyros_sent != self._gyros_seen:
            self._gyros_seen, self._gyro_at = link.gyros_sent, simulator.time

    def send(self) -> None:
        self._motor_port.serve()

    def _is_gyro_due(self) -> bool:
        intervals = self._link.gyro_intervals
        if len(intervals) < _INTERVALS_SEEN:
            return False
        longest = max(intervals[-place] for place in range(1, _INTERVALS_SEEN + 1))
        return abs(self._simulator.time - self._gyro_at - longest) < STEP / 2.0
