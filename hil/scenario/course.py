"""The tables that say what to fly: `[trajectory]`, `[heading]`, `[attitude]` and `[tilt]`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

import gacore
from hil.scenario.fields import NonNegative, Number, Positive, Since, Table, Triple
from hil.scenario.paths.reading import read_track
from hil.scenario.paths.track import FileKeys, Track
from hil.scenario.plugins import FORMS, PLUG_IN
from hil.scenario.sweeps import Cosine, Paused, SlowWhenInverted, WithWholeTurn

KINDS = ("hover", "circle", "eight", "rose", "excite", "waypoints", "csv")


class TrajectoryTable(Table):
    """The `[trajectory]` table."""

    kind: str = "hover"
    """`hover`, `circle`, `eight`, `rose`, `excite`, `waypoints`, `csv`, or a plug-in's `MODULE:Name`."""
    radius: NonNegative = 5.0
    """Size of a circle, eight or rose, or of the slow part of `excite` (m)."""
    frequency: Number = 0.5
    """How fast its angle runs (rad/s)."""
    excitation: Annotated[Positive, Field(le=5.0), Since(3)] = 1.0
    """Scales the quick sines with which `excite` rolls and pitches. More stands out better from gusts."""
    climb: Number = 0.0
    """Its rate of climb (m/s)."""
    from_rest: bool = True
    """Ease into it over the first six seconds or so. Otherwise it starts at full speed."""
    waypoints: list[tuple[Number, Number, Number, Number]] = Field(default=[], max_length=10_000)
    """Rows of time (s) and three coordinates (m), joined with minimum snap from rest to rest."""
    file: str | None = None
    """For `csv`: a file in any form of docs/trajectories.md, relative to the scenario file."""
    frame: Literal["NED", "ENU"] | None = None
    """The axes of `waypoints`, and of a CSV whose columns are x, y and z. Never guessed."""
    tolerance: NonNegative = 0.005
    """How far the curve may pass from a file's points (m, RMS). Noisy ones get more, unless this is 0."""
    columns: Annotated[tuple[str, ...] | None, Since(2)] = None
    """Names for a file's first columns, in place of its header: `["time", "", "x", "y", "z"]`."""
    time_unit: Annotated[Literal["s", "ms", "us", "ns"] | None, Since(2)] = None
    """Of a file whose header does not say. If left out, seconds, as long as that is plausible."""
    angle_unit: Annotated[Literal["deg", "rad"] | None, Since(2)] = None
    """Likewise for its heading and tilt. Never guessed."""
    speed: Annotated[Positive | None, Since(2)] = None
    """Along a file's points that have no times (m/s), or between a mission's in place of its own speeds."""
    time_scale: Annotated[Number, Field(ge=0.1, le=100.0), Since(2)] = 1.0
    """Stretches the trajectory, heading, tilt and `duration` alike: 2 takes twice as long."""
    coordinates: Annotated[Literal["relative", "absolute"], Since(2)] = "relative"
    """`relative` starts it where the vehicle hovers. `absolute` flies to where its own coordinates say."""
    offset_ned: Annotated[Triple | None, Since(2)] = None
    """Added to absolute coordinates (m). The built-in curves start at zero."""
    options: dict[str, Any] = Field(default={})
    """Keyword arguments for your own trajectory."""

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in KINDS and not PLUG_IN.fullmatch(kind):
            raise ValueError(f"expected one of {', '.join(KINDS)}, {FORMS}, not {kind!r}")
        return kind

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.offset_ned and self.coordinates != "absolute":
            raise ValueError('offset_ned needs coordinates = "absolute"')
        if self.kind == "csv" and self.file is None:
            raise ValueError('kind "csv" needs a file')
        if self.kind == "waypoints":
            if len(self.waypoints) < 2:
                raise ValueError('kind "waypoints" needs at least two waypoints')
            if self.frame is None:
                raise ValueError('state the frame of the waypoints: frame = "NED" or "ENU"')
            for index in range(1, len(self.waypoints)):
                before, time = self.waypoints[index - 1][0], self.waypoints[index][0]
                if time < before + 0.001:
                    raise ValueError(
                        f"time must rise: waypoint {index + 1} has {time:g} s after {before:g} s"
                    )
        return self

    def track(self) -> Track | None:
        """What the file holds, if there is one to fly. Raises `InputError`."""
        keys = FileKeys(self.frame, self.columns, self.time_unit, self.angle_unit, self.speed)
        return read_track(Path(self.file), keys) if self.kind == "csv" and self.file else None


class Heading(Table):
    """The `[heading]` table."""

    mode: Annotated[Literal["sine", "file", "travel", "point"], Since(2)] = "sine"
    """By the keys below, from the trajectory's file, in the direction of travel, or toward `point_ned`."""
    point_ned: Annotated[Triple | None, Since(2)] = None
    """From the start of the trajectory (m)."""
    mean_deg: Number = 0.0
    """The preferred heading is `mean + amplitude sin(frequency t)`, clockwise from north."""
    amplitude_deg: Number = 0.0
    """See `mean_deg`."""
    frequency: Number = 0.0
    """See `mean_deg` (rad/s)."""

    @model_validator(mode="after")
    def _has_its_point(self) -> Self:
        if (self.mode == "point") != (self.point_ned is not None):
            raise ValueError('mode "point" and point_ned go together')
        return self

    def profile(self) -> gacore.Profile:
        return gacore.Sine(math.radians(self.mean_deg), math.radians(self.amplitude_deg), self.frequency)


class Attitude(Table):
    """The `[attitude]` table: what the fuselage is to do, as far as the vehicle can push sideways."""

    mode: Literal["free", "level", "sweep", "file"] = "free"
    """`free` leans for all. `level` and `sweep` follow `[heading]`; `file` takes the file's quaternion."""
    roll_deg: Annotated[Number, Field(ge=-90.0, le=90.0)] = 0.0
    """A `sweep` rolls to `roll sin(frequency t)`."""
    pitch_deg: Annotated[Number, Field(ge=-90.0, le=90.0)] = 0.0
    """And it pitches to `pitch cos(frequency t)`."""
    frequency: Number = 0.0
    """See `roll_deg` (rad/s)."""
    turn_over_at: NonNegative | None = None
    """From then on (s) a `sweep` adds a whole roll, on a vehicle that can hover in every attitude."""
    turn_over_time: Annotated[Number, Field(ge=0.5)] = 6.0
    """How long that roll takes (s). Free hinges add a slow passage upside down, in which they unwind."""

    def roll(self, can_turn_over: bool) -> gacore.Profile:
        sweep = gacore.Sine(0.0, math.radians(self.roll_deg), self.frequency)
        if self.turn_over_at is None or not can_turn_over:
            return sweep
        return WithWholeTurn(sweep, self.turn_over_at, self.turn_over_time)

    def pitch(self) -> gacore.Profile:
        return Cosine(math.radians(self.pitch_deg), self.frequency)

    def with_unwinding(self, unwinding_time: float) -> tuple[gacore.Profile, gacore.Profile]:
        """Roll and pitch of a vehicle that turns over on hinges, which take so long (s) to unwind."""
        assert self.turn_over_at is not None
        turn = SlowWhenInverted(self.turn_over_at, self.turn_over_time, unwinding_time)
        return Paused(self.roll(False), turn, adds_turn=True), Paused(self.pitch(), turn, adds_turn=False)


class Tilt(Table):
    """The `[tilt]` table."""

    mode: Literal["fixed", "step", "steps", "auto", "file"] = "fixed"
    """`fixed` holds `angle_deg`, `step` moves to it, `steps` to and fro, `auto` keeps the fuselage level.

    `file` takes the tilt column of the trajectory's file.
    """
    angle_deg: Number = 0.0
    """Positive tips the thrust forward. Not used by `auto`."""
    at: Number = 5.0
    """The middle of the step (s): `angle / (1 + exp(-steepness (t - at)))`. `steps` repeats at it."""
    steepness: Positive = 10.0
    """See `at` (1/s)."""

    @model_validator(mode="after")
    def _steps_end(self) -> Self:
        if self.mode == "steps" and self.at * self.steepness < 20.0:
            raise ValueError('mode "steps" needs at * steepness of 20 or more, or the steps would overlap')
        return self

    def profile(self) -> gacore.Profile:
        angle = 0.0 if self.mode == "auto" else math.radians(self.angle_deg)
        if self.mode == "steps":
            return _Steps(angle, self.at, self.steepness)
        return (
            gacore.Logistic(angle, self.at, self.steepness) if self.mode == "step" else gacore.Steady(angle)
        )


@dataclass(frozen=True)
class _Steps:
    """Up to `height` at the odd multiples of `period`, and back to zero at the even ones."""

    height: float
    period: float
    steepness: float

    def __call__(self, time: float) -> gacore.Jet[float]:
        number = max(round(time / self.period), 1)
        steepness = self.steepness if number % 2 else -self.steepness
        return gacore.Logistic(self.height, number * self.period, steepness)(time)
