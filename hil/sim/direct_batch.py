"""Flies direct flights to their ends for their figures, side by side in machine code."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from gacore import Course
from gacore.jit import Batch, World, row_of, shape_of_world
from hil.sim.direct import BLOCK, DirectFlight
from hil.sim.direct_step import FLY_STEPS, FlightSegment, ReferenceTable
from hil.telemetry.feed import Feed

_REACH = 1.1
"""Seconds before and after a block for which a delayed or predicting controller may ask the reference."""
_BATCH_SIZE = 8
"""Flights: the widest vector's worth, whose random numbers and samples stay in the cache."""
_LEAST_IN_LANES = 2
"""A vector with one flight in it is slower than no vector."""


def fly_alone(flight: DirectFlight) -> None:
    """Step by step from Python, as `hil run` does."""
    for _ in flight.steps(Feed()):
        pass


def fly_together(flights: Sequence[DirectFlight], in_lanes: bool = False) -> dict[Hashable, DirectFlight]:
    """Those with the same law, course and lengths of rings make a batch.

    A user's controller flies alone, and so do free hinges, whose code would slow every batch's compiling.
    `in_lanes` changes no result. It is several times faster, once it has been compiled.
    Returns the longest flight of each law, in lanes and without.
    """
    longest: dict[Hashable, DirectFlight] = {}
    alike: dict[Hashable, list[DirectFlight]] = defaultdict(list)
    for flight in flights:
        if not flight.fits_a_batch:
            fly_alone(flight)
        else:
            # Of two flights only the arrays can differ in shape, and the rest is slow to go through.
            shape = shape_of_world(World((), (), flight.world().arrays))
            alike[flight.law, flight.course, flight.model.step, shape].append(flight)
    for group in alike.values():
        for first in range(0, len(group), _BATCH_SIZE):
            batch = group[first : first + _BATCH_SIZE]
            is_in_lanes = in_lanes and len(batch) >= _LEAST_IN_LANES
            _fly_batch(batch, is_in_lanes)
            code = batch[0].law, is_in_lanes
            longest[code] = max(*batch, longest.get(code, batch[0]), key=lambda one: one.present.steps)
    return longest


def _fly_batch(flights: list[DirectFlight], in_lanes: bool) -> None:
    first = flights[0]
    assert first.law is not None
    batch = Batch(FLY_STEPS, [flight.world() for flight in flights], in_lanes=in_lanes, cores=1)
    for number, flight in enumerate(flights):
        flight.buffers = batch.arrays_of(number).buffers
    segments = [flight.segments(Feed()) for flight in flights]
    ends = dict.fromkeys(range(len(flights)), 0)
    """The last step of each unfinished flight's present segment."""
    reached = 0
    while True:
        for number in [number for number, end in ends.items() if end == reached]:
            flight = flights[number]
            model = flight.model
            if reached:
                flight.present = batch.state_of(number).present
            if (end := next(segments[number], None)) is None:
                del ends[number]
                continue
            ends[number] = end
            if flight.model is not model:  # a fault has begun or ended
                batch.set_constants(number, flight.world().constants)
        if not ends:
            return
        references = _references(first.course, first.model.step, reached // BLOCK)
        reached = min(ends.values())
        batch.step(FlightSegment(int(first.law), references, reached))


@lru_cache(maxsize=32)
def _references(course: Course, step: float, block: int) -> ReferenceTable:
    """The references of a block. A campaign flies the same ones again and again."""
    reach = math.ceil(_REACH / step)
    first = max(block * BLOCK - reach, 0)
    end = min((block + 1) * BLOCK, math.ceil(course.duration / step) + 1) + reach
    return ReferenceTable(
        np.array([row_of(course(index * step)) for index in range(first, end)]), first, step
    )
