"""What a trajectory file holds, whatever its form."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError

Array = NDArray[np.float64]


class FileKeys(NamedTuple):
    """The keys of `[trajectory]` that say how to read its file."""

    frame: str | None = None
    columns: tuple[str, ...] | None = None
    time_unit: str | None = None
    angle_unit: str | None = None
    speed: float | None = None

    def required_frame(self, path: Path) -> str:
        """For a file that has x, y and z."""
        if self.frame is None:
            raise InputError(
                f'{path}: x, y and z do not say where they point; set trajectory.frame = "NED" or "ENU", '
                "or name the columns north, east and down (or up)"
            )
        return self.frame


class AngleColumn(NamedTuple):
    """A heading (clockwise from north) or a tilt that a file gives."""

    times: Array
    radians: Array | None
    """None if it cannot be used, and then `problem` says why."""
    problem: str = ""


class QuaternionColumns(NamedTuple):
    """The attitudes that a file gives."""

    times: Array
    quaternions: Array | None
    """A row of (w, x, y, z) for each time, from FRD to NED. None if they cannot be used."""
    problem: str = ""


class Track(NamedTuple):
    """Timed points, or polynomial pieces. Times start at zero, and positions are NED metres."""

    times: Array
    points: Array | None = None
    pieces: Array | None = None
    """For each piece between two times, the derivatives at its start."""
    heading: AngleColumn | None = None
    tilt: AngleColumn | None = None
    notes: tuple[str, ...] = ()
    """What the user should know of how it was read."""
    ends: Array | None = None
    """What columns give, or NaN: by velocity or acceleration, first or last row, and axis."""
    attitude: QuaternionColumns | None = None


def to_ned(points: Array, frame: str) -> Array:
    return points if frame == "NED" else points[..., [1, 0, 2]] * (1.0, 1.0, -1.0)
