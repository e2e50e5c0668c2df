"""A room as a box, and where a vehicle in it could stop."""

import math
from typing import NamedTuple

from gacore import Vector, norm
from gacore.jit import jitable
from gacore.trajectories.braking import braking_time
from hil.scenario.model import Safety

_REACTION_TIME = 0.1
_SIDES = ("south wall", "north wall", "west wall", "east wall", "ceiling", "floor")
FLOOR = _SIDES.index("floor")


class Box(NamedTuple):
    """The lowest and the highest north, east and down (m). The default has no bounds."""

    low: Vector = Vector(-math.inf, -math.inf, -math.inf)
    high: Vector = Vector(math.inf, math.inf, math.inf)

    def holding(self, point: Vector) -> "Box":
        return Box(Vector(*map(min, self.low, point)), Vector(*map(max, self.high, point)))


NO_ROOM = Box()


def room_of(safety: Safety, clearance: float) -> Box:
    """The room, less `clearance` (m) at its walls and ceiling."""
    if not (safety.walls_north and safety.walls_east and safety.ceiling):
        return Box()
    (south, north), (west, east), inward = safety.walls_north, safety.walls_east, clearance
    return Box(
        Vector(south + inward, west + inward, inward - safety.ceiling),
        Vector(north - inward, east - inward, 0.0),
    )


def leeway(safety: Safety, centre: Vector, point: Vector) -> float:
    """How far (m) a vehicle at this point could stray sideways, within the fence and the walls."""
    room, north, east = room_of(safety, safety.clearance), point.x, point.y
    to_walls = north - room.low.x, room.high.x - north, east - room.low.y, room.high.y - east
    return max(min(safety.fence_radius - math.dist(point[:2], centre[:2]), *to_walls), 0.0)


@jitable
def stopping_point(position: Vector, velocity: Vector) -> Vector:
    """Where the braking that follows an abort would end."""
    return position + velocity * (_REACTION_TIME + braking_time(norm(velocity)) / 2.0)


@jitable
def side_passed(room: Box, point: Vector) -> int:
    """The number of a side that the point is beyond, or -1."""
    for axis in range(3):
        if point[axis] < room.low[axis]:
            return 2 * axis
        if point[axis] > room.high[axis]:
            return 2 * axis + 1
    return -1


def side_name(side: float) -> str:
    return _SIDES[int(side)]


def too_near(side: float, clearance: float) -> str:
    kept = "" if side == FLOOR else f" (safety.clearance is {clearance:g})"
    return f"could not stop clear of the {side_name(side)}{kept}"
