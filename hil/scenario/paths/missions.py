"""Reads QGroundControl's `.plan` and `QGC WPL 110` files, as straight legs from rest to rest."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from hil.errors import InputError
from hil.scenario.paths.track import Array, FileKeys, Track

_WAYPOINT, _LOITER_TIME, _RETURN, _LAND, _TAKEOFF, _CHANGE_SPEED = 16, 19, 20, 21, 22, 178
_ABOVE_SEA, _ABOVE_HOME = (0, 5), (3, 6)
_EARTH_RADIUS = 6_371_000.0
_MEAN_ACCELERATION, _SHORTEST_RAMP = 1.5, 1.5
_RAMP = Polynomial([0, 0, 0, 0, 35, -84, 70, -20])
"""A speed from 0 to 1, whose first three derivatives vanish at both ends."""
_ORDERS = 9


class MissionItem(NamedTuple):
    """One item, as MAVLink has it."""

    label: str
    command: int
    frame: int
    parameters: tuple[float, ...]
    """Seven. NaN stands for none."""


def read_plan(path: Path, text: str, keys: FileKeys) -> Track:
    try:
        mission = json.loads(text)["mission"]
        items = [_plan_item(path, number, item) for number, item in enumerate(mission["items"], 1)]
        latitude, longitude, altitude = map(float, mission["plannedHomePosition"])
        speed = keys.speed or float(mission.get("hoverSpeed") or 0.0)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    except KeyError as error:
        raise InputError(f"{path} is no QGroundControl plan: it lacks {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is no QGroundControl plan: {error}") from None
    return _fly_through(path, items, (latitude, longitude, altitude), speed, keys)


def _plan_item(path: Path, number: int, item: dict[str, Any]) -> MissionItem:
    if item["type"] != "SimpleItem":
        raise InputError(
            f"{path}, item {number}: a {item.get('complexItemType', item['type'])!r} cannot be flown"
        )
    values = [*item["params"], *item.get("coordinate", ())]
    if len(values) != 7:
        raise InputError(f"{path}, item {number}: expected 7 params, not {len(values)}")
    parameters = tuple(math.nan if value is None else float(value) for value in values)
    return MissionItem(f"item {number}", int(item["command"]), int(item["frame"]), parameters)


def read_waypoint_list(path: Path, text: str, keys: FileKeys) -> Track:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    (_, title), *rows = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if title.upper().split() != ["QGC", "WPL", "110"]:
        raise InputError(f"{path}: expected QGC WPL 110, not {title[:40]!r}")
    items = []
    for number, line in rows:
        try:
            index, _, frame, command, *parameters, _ = map(float, line.split())
            if len(parameters) != 7:
                raise ValueError
            items.append(MissionItem(f"line {number}", int(command), int(frame), tuple(parameters)))
        except (ValueError, OverflowError):
            raise InputError(f"{path}, line {number}: expected 12 numbers, not {line[:60]!r}") from None
        if index != len(items) - 1:
            raise InputError(f"{path}, line {number}: expected item {len(items) - 1}, not {index:g}")
    if not items:
        raise InputError(f"{path} has no items")
    # The first item is the home position, unless it is already a part of the flight.
    is_home = items[0].command == _WAYPOINT and items[0].frame in _ABOVE_SEA
    latitude, longitude, altitude = items[0].parameters[4:]
    home = (latitude, longitude, altitude if items[0].frame in _ABOVE_SEA else math.nan)
    return _fly_through(path, items[is_home:], home, keys.speed or 0.0, keys)


def _fly_through(
    path: Path, items: list[MissionItem], home: tuple[float, float, float], speed: float, keys: FileKeys
) -> Track:
    pieces: list[tuple[float, Array]] = []
    here: Array | None = None
    notes = []
    for item in items:
        where = f"{path}, {item.label}"
        if item.command == _CHANGE_SPEED:
            speed = keys.speed or (item.parameters[1] if item.parameters[1] > 0.0 else speed)
            continue
        if item.command not in (_WAYPOINT, _LOITER_TIME, _RETURN, _LAND, _TAKEOFF):
            raise InputError(f"{where}: {_command_name(item.command)} cannot be flown; take it out")
        there = _place(where, item, home, here)
        if item.command in (_RETURN, _LAND):
            if item is not items[-1]:
                raise InputError(f"{where}: {_command_name(item.command)} can only be the last item")
            notes.append(f"{where}: {_command_name(item.command)} ends above its place, where PX4 takes over")
        if here is not None and np.linalg.norm(there - here) > 1e-3:
            if not 0.0 < speed < math.inf:
                raise InputError(f"{path} gives no speed; set trajectory.speed (m/s)")
            pieces += straight_leg(here, there, speed)
        if item.command in (_WAYPOINT, _LOITER_TIME) and item.parameters[0] > 0.0:
            pieces.append((item.parameters[0], np.vstack([there, np.zeros((_ORDERS - 1, 3))])))
        here = there
    if not pieces:
        raise InputError(f"{path} has fewer than two places")
    spans, derivatives = zip(*pieces, strict=True)
    return Track(np.r_[0.0, np.cumsum(spans)], None, np.array(derivatives), notes=tuple(notes))


def _place(where: str, item: MissionItem, home: tuple[float, float, float], here: Array | None) -> Array:
    """NED from home. An item without a place of its own stays above the last one."""
    latitude, longitude, altitude = item.parameters[4:]
    north, east, down = np.zeros(3) if here is None else here
    if item.command == _RETURN:
        return np.array([0.0, 0.0, down])
    if item.frame not in (*_ABOVE_SEA, *_ABOVE_HOME):
        raise InputError(
            f"{where}: its frame {item.frame} cannot be flown; give heights above home or the sea"
        )
    if (latitude or longitude) and not math.isnan(latitude + longitude):
        if not (abs(latitude) <= 90.0 and abs(home[0]) <= 90.0 and math.isfinite(longitude + home[1])):
            raise InputError(f"{where}: it, or the home position, is no place on Earth")
        north, east = north_and_east(latitude, longitude, home[0], home[1])
    if item.command != _LAND:
        down = -altitude + (home[2] if item.frame in _ABOVE_SEA else 0.0)
    if not math.isfinite(down):
        raise InputError(f"{where}: its height above home is not known")
    return np.array([north, east, down])


def north_and_east(
    latitude: float, longitude: float, home_latitude: float, home_longitude: float
) -> tuple[float, float]:
    """Metres from home, for places in degrees."""
    east = math.radians(math.remainder(longitude - home_longitude, 360.0)) * math.cos(math.radians(latitude))
    return math.radians(latitude - home_latitude) * _EARTH_RADIUS, east * _EARTH_RADIUS


def straight_leg(start: Array, end: Array, speed: float) -> Iterator[tuple[float, Array]]:
    """Speed up, cruise and brake: each piece's span, and the derivatives at its start."""
    length = float(np.linalg.norm(end - start))
    speed = min(speed, math.sqrt(_MEAN_ACCELERATION * length), length / _SHORTEST_RAMP)
    ramp, done = max(speed / _MEAN_ACCELERATION, _SHORTEST_RAMP), 0.0
    rising = speed * _RAMP(Polynomial([0.0, 1.0 / ramp]))
    for span, pace in ((ramp, rising), (length / speed - ramp, Polynomial([speed])), (ramp, speed - rising)):
        if span > 1e-9:
            way = pace.integ(k=done)
            derivatives = np.outer(
                [way.deriv(order)(0.0) for order in range(_ORDERS)], (end - start) / length
            )
            derivatives[0] += start
            done = float(way(span))
            yield span, derivatives


def _command_name(command: int) -> str:
    from pymavlink.dialects.v20.common import enums

    known = enums["MAV_CMD"].get(command)
    return str(known.name) if known else f"the command {command}"
