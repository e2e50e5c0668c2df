"""Waiting for an autopilot in another process, whose answers must not wait for the event loop."""

import asyncio
import operator
import os
import select
from collections.abc import Callable
from time import perf_counter

from hil.px4.ports import Port, Wakeup

_LONGEST_BLOCK = 0.004
"""Seconds after which the rest of a wait is left to the event loop."""
_LONGEST_WITHOUT_A_TURN = 0.02
"""Seconds for which the event loop may be kept waiting by a run that goes as fast as it can."""
_MOST_LATE_READS = 100
_IS_OPEN = operator.attrgetter("is_open")


class BlockingWakeup(Wakeup):
    """Blocks on its ports and reads them itself, which saves two turns of the event loop for each answer."""

    def __init__(self, *ports: Port, spinning: bool = False) -> None:
        """`spinning` keeps our core busy, since one that sleeps wakes late."""
        super().__init__()
        self._ports = {port.descriptor: port for port in ports}
        self._spinning = spinning
        self._turn_at = 0.0

    async def until(self, condition: Callable[[], object], seconds: float) -> bool:
        if perf_counter() >= self._turn_at:
            await asyncio.sleep(0.0)  # for signals, a ground station, and a caller's other tasks
            self._turn_at = perf_counter() + (_LONGEST_WITHOUT_A_TURN if self._spinning else _LONGEST_BLOCK)
        ports, span = self._ports, min(seconds, _LONGEST_BLOCK)
        usable, end = all(map(_IS_OPEN, ports.values())), perf_counter() + span
        late_reads = 0
        while not condition():
            if not usable:
                return await super().until(condition, seconds)
            left = max(end - perf_counter(), 0.0)
            ready = select.select(ports, (), (), 0.0 if self._spinning else left)[0]
            # What has arrived is read even after the time is up, or a pause of this process would
            # change the flight.
            late_reads += left == 0.0
            if left == 0.0 and (not ready or late_reads > _MOST_LATE_READS):
                return await super().until(condition, seconds - span)
            for descriptor in ready:
                usable &= ports[descriptor].read()
            if self._spinning and not ready:
                os.sched_yield()
        return True
