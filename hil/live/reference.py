"""The reference of a live flight: its source, the stream of setpoints and the governor together."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from gacore import ZERO_VECTOR, Course, Jet, LegLimits, Motion, Profile, State, Vector, constant, to_euler
from gacore.jit import packed
from gacore.limits import clamp
from hil.live.governor import GOVERN, Aim, Bounds, Governed, moved_on, nearest_within, turned_on
from hil.live.stream import SetpointStream, as_table, flaw_of
from hil.safety.room import Box, room_of
from hil.scenario.model import LiveTable, Safety
from hil.scenario.plugins import describe
from hil.setpoints import LiveSetpoint, LiveSource, LiveState
from hil.telemetry.feed import Feed, Level

NEAR_FLOOR = 0.3
"""m. The governor comes ever more slowly to the lowest height that it allows."""
_MARGIN = 0.3
"""m inside the supervisor's limits, for the governor's overshoot and the error with which it is followed."""
_MOST_SNAP = 80.0
"""m/s4, or 8 rad/s2. A planner may step at any time, and each step should not be a jolt."""
_LONGEST_STEP = 0.02
"""Seconds, of the governor."""
_MOST_STEPS = 25
"""That it makes up for after a stall."""
_SNAP_HELD = 0.05
"""Seconds. A controller that looks further ahead sees the acceleration held instead."""
_SLOWEST = 0.05
"""m/s: the least to which a setpoint can lower a speed limit."""
_LEANING_TIME = 0.5
"""Seconds in which a vehicle gives up its sideways force, or takes it up again."""
_NEARLY_LEVEL = 0.02
"""rad."""
_REMINDER = 5.0
"""Seconds before the same warning is given again."""


class SourceError(RuntimeError):
    """A live source has raised, or has answered with something else than a setpoint."""


def safe_box(safety: Safety) -> Box:
    """What a governed reference may use of the heights and the room."""
    low, high = room_of(safety, safety.clearance)
    low = low._replace(z=max(low.z, -safety.max_height))
    high = high._replace(z=min(high.z, -safety.min_height))
    margin = Vector(*(min(_MARGIN, size / 4.0) for size in high - low))
    return Box(low + margin, high - margin)


def bounds_around(centre: Vector, table: LiveTable, safety: Safety, legs: LegLimits) -> Bounds:
    """For a flight whose fence has this centre."""
    radius = safety.fence_radius - min(_MARGIN, safety.fence_radius / 2.0)
    # Flying along the fence takes no more than half of the acceleration.
    speed = min(table.max_speed, math.sqrt(legs.sideways * radius / 2.0))
    turn_rate = math.radians(table.max_turn_rate_deg)
    return Bounds(
        legs._replace(speed=speed, snap=min(legs.snap, _MOST_SNAP)),
        table.max_climb_rate,
        turn_rate,
        safe_box(safety),
        centre,
        radius,
        math.radians(table.max_attitude_deg),
    )


def _lowered(limit: float, asked: float | None) -> float:
    return min(limit, max(_SLOWEST, float(asked))) if asked is not None and not math.isnan(asked) else limit


class LiveReference:
    """Asks a source for setpoints, and governs them. It compiles when it is made."""

    def __init__(
        self,
        source: LiveSource,
        table: LiveTable,
        safety: Safety,
        legs: LegLimits,
        feed: Feed,
        holds_attitude: bool = False,
    ) -> None:
        """Unless it `holds_attitude`, the roll and the pitch stay the scenario's."""
        self.table = table
        self.began_at: float | None = None
        """When the first setpoint came."""
        self.has_ended = False
        self._source = source
        self._feed = feed
        self._holds_attitude = holds_attitude
        self._bounds_around = partial(bounds_around, table=table, safety=safety, legs=legs)
        self._stream = SetpointStream(table.timeout)
        self._said_at: dict[str, float] = {}
        self._is_silent = False
        self._is_to_lean = False
        self._leaning = 0.0
        self._state: Governed
        self._time: float
        self._start_at(ZERO_VECTOR, 0.0)
        self._govern = GOVERN.bind(self._packed_bounds, self._state, Aim(), 0.0, 0.0)

    def course_from(self, course: Course, start: Vector, heading: float) -> Course:
        """The course with our motion and heading in place of its own. It hovers until the first setpoint."""
        self._start_at(start, heading)
        angles = ("heading", "roll", "pitch") if self._holds_attitude else ("heading",)
        profiles: dict[str, Any] = {angle: partial(self._angle_at, angle) for angle in angles}
        coordination = partial(self._coordination_at, course.coordination)
        return replace(
            course, trajectory=self._motion_at, coordination=coordination, origin=ZERO_VECTOR, **profiles
        )

    @property
    def is_at_floor(self) -> bool:
        """Whether the reference is about as low as it may go, which is where a landing leaves it."""
        return self._state.motion.position.z > self._bounds.box.high.z - NEAR_FLOOR

    def follow(self, now: float, state: State) -> None:
        """Ask the source, and move the reference on to `now`. Raises `SourceError`."""
        self._ask(now, state)
        if self.began_at is None:
            return
        self._watch_silence(now)
        time = now - self.began_at
        aim, age = self._stream.aim_at(now)
        steps = min(math.ceil((time - self._time) / _LONGEST_STEP), _MOST_STEPS)
        for left in reversed(range(steps)):
            span = min((time - self._time) / steps, _LONGEST_STEP)
            self._state = self._govern(self._packed_bounds, self._state, aim, age - left * span, span)
        change = max(time - self._time, 0.0) / _LEANING_TIME
        self._leaning = clamp(self._leaning + (change if self._is_to_lean else -change), 0.0, 1.0)
        self._time = max(time, self._time)

    def _start_at(self, position: Vector, heading: float) -> None:
        self._bounds = self._bounds_around(position)
        self._packed_bounds = packed(self._bounds)
        self._speeds = self._bounds.legs.speed, self._bounds.climb_rate
        self._state = Governed(Motion(position), constant(heading))
        self._time = 0.0

    def _motion_at(self, time: float, /) -> Motion:
        ahead = max(time - self._time, 0.0)
        motion = moved_on(self._state.motion, min(ahead, _SNAP_HELD))
        return motion if ahead <= _SNAP_HELD else moved_on(Motion(*motion[:3]), ahead - _SNAP_HELD)

    def _angle_at(self, name: str, time: float) -> Jet[float]:
        return turned_on(getattr(self._state, name), max(time - self._time, 0.0))

    def _coordination_at(self, planned: Profile, time: float) -> Jet[float]:
        """The scenario's, which fades out smoothly while the setpoints ask to lean."""
        return constant(planned(time).value * (1.0 + math.cos(math.pi * self._leaning)) / 2.0)

    def _ask(self, now: float, state: State) -> None:
        time = 0.0 if self.began_at is None else now - self.began_at
        try:
            setpoint = self._source(
                LiveState(time, state.position, state.velocity, to_euler(state.attitude).yaw)
            )
            if setpoint is None:
                return
            if not isinstance(setpoint, LiveSetpoint):
                raise TypeError(f"expected a hil.LiveSetpoint or None, not {setpoint!r:.60}")
            table = as_table(setpoint)
            age = min(max(0.0, float(setpoint.age)), self.table.timeout)
            meant_for = max(now - age, self._stream.heard_at)
            speeds = (
                _lowered(self._bounds.legs.speed, setpoint.max_speed),
                _lowered(self._bounds.climb_rate, setpoint.max_climb_rate),
            )
        except StopIteration:
            self.has_ended = True
            return
        except (Exception, SystemExit) as error:  # a user's source may raise anything
            raise SourceError(describe(error)) from None
        self._feed.setpoint(meant_for, [*table[:3, :3].ravel().tolist(), *table[:2, 3].tolist()])
        if flaw := flaw_of(table):
            self._warn(now, f"a setpoint was dropped: {flaw}")
            return
        if self.began_at is None:
            self.began_at = now
        self._stream.take(meant_for, table)
        self._is_to_lean = bool(setpoint.leans)
        self._limit_speeds(*speeds)
        self._warn_of_limits(now)

    def _limit_speeds(self, speed: float, climb_rate: float) -> None:
        if (speed, climb_rate) != self._speeds:
            self._speeds = speed, climb_rate
            legs = self._bounds.legs._replace(speed=speed)
            self._packed_bounds = packed(self._bounds._replace(legs=legs, climb_rate=climb_rate))

    def _warn_of_limits(self, now: float) -> None:
        bounds = self._bounds
        aim, _ = self._stream.aim_at(now)
        parts = zip(aim.motion.position, self._state.motion.position, aim.has_position, strict=True)
        asked = Vector(*(wanted if is_given else own for wanted, own, is_given in parts))
        if math.dist(asked, nearest_within(bounds, asked)) > _MARGIN / 2.0:
            self._warn(now, "a setpoint is beyond the fence, the heights or the room, and is held inside")
        north, east, down = aim.motion.velocity
        if math.hypot(north, east) > bounds.legs.speed or abs(down) > bounds.climb_rate:
            limits = f"{bounds.legs.speed:.3g} m/s, or {bounds.climb_rate:g} m/s up or down"
            self._warn(now, f"a setpoint is faster than {limits}, and is held to that")
        lean = max(abs(aim.roll.value), abs(aim.pitch.value))
        if lean > _NEARLY_LEVEL and not self._holds_attitude:
            self._warn(now, 'a setpoint\'s roll and pitch are flown only with attitude.mode = "level"')
        elif lean > bounds.attitude + _NEARLY_LEVEL:
            self._warn(now, "a setpoint's roll or pitch is beyond live.max_attitude_deg, and is held to that")

    def _watch_silence(self, now: float) -> None:
        table = self.table
        silence = now - self._stream.heard_at
        if (silence > table.timeout) != self._is_silent:
            self._is_silent = not self._is_silent
            stopped = f"the setpoints have stopped: hovering, and handing back in {table.hover:g} s"
            self._feed.message(now, Level.WARNING, stopped if self._is_silent else "setpoints come again")
        self.has_ended |= silence > table.timeout + table.hover

    def _warn(self, now: float, text: str) -> None:
        if now - self._said_at.get(text, -math.inf) >= _REMINDER:
            self._said_at[text] = now
            self._feed.message(now, Level.WARNING, text)
