"""Reads polynomial pieces: Crazyswarm's columns, and the YAML of mav_trajectory_generation."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, ValidationError

from gacore.control.enu import swap_attitude
from hil.errors import InputError
from hil.scenario.paths.text_table import TextTable
from hil.scenario.paths.track import AngleColumn, Array, FileKeys, QuaternionColumns, Track, to_ned

_WIDEST_JOINT = 0.01
"""m."""
_ANGLE_STEP = 0.05
"""s between the samples of a heading or an attitude."""
_SPANS = 1e-3, 86_400.0
"""s. A segment outside these has its time in another unit."""


def read_piece_columns(table: TextTable, keys: FileKeys) -> Track:
    names, frame = [name for name, _ in table.headings], keys.required_frame(table.path)
    orders = sum(re.fullmatch(r"x\^\d+", name) is not None for name in names)
    axes = ["x", "y", "z", *(["yaw"] if "yaw^0" in names else [])]
    wanted = ["duration", *(f"{axis}^{order}" for axis in axes for order in range(orders))]
    if missing := [name for name in wanted if names.count(name) != 1]:
        raise InputError(f"{table.path}: expected one column named {missing[0]}")
    numbers = table.numbers([names.index(name) for name in wanted])
    spans, coefficients = numbers[:, 0], numbers[:, 1:].reshape(len(numbers), len(axes), orders)
    if not len(spans) or spans.min() <= 0.0:
        raise InputError(f"{table.path}: expected pieces, each with a duration above zero")
    return _track(spans, coefficients, frame, [f"{table.path}, line {line}" for line, _ in table.rows])


class _Segment(BaseModel):
    orders: Annotated[int, Field(alias="N", ge=1, le=20)]
    dimensions: Annotated[int, Field(alias="D")]
    time: FiniteFloat
    """ns."""
    coefficients: list[list[FiniteFloat]]


def is_segments(text: str) -> bool:
    return re.search(r"""(?m)^[ \t]*["']?segments["']?[ \t]*:""", text) is not None


def read_segments(path: Path, text: str, keys: FileKeys) -> Track:
    """Each has a row of rising powers for x, y and z, and then perhaps for the yaw or a rotation vector."""
    import yaml  # type: ignore[import-untyped, unused-ignore]

    try:
        content = yaml.load(text, yaml.BaseLoader)  # all is text, since YAML 1.1 takes 1e-05 for no number
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not readable as YAML: {' '.join(str(error).split())}") from None
    listed = content.get("segments") if isinstance(content, dict) else None
    if not (isinstance(listed, list) and listed):
        raise InputError(f"{path}: expected a list under `segments`")
    places = [f"{path}, segment {number}" for number in range(1, len(listed) + 1)]
    segments = [_segment(entry, place) for entry, place in zip(listed, places, strict=True)]
    if len({segment.dimensions for segment in segments}) > 1:
        raise InputError(f"{path}: its segments differ in D")
    orders = max(segment.orders for segment in segments)
    coefficients = [np.pad(one.coefficients, ((0, 0), (0, orders - one.orders))) for one in segments]
    spans = np.array([segment.time * 1e-9 for segment in segments])
    return _track(spans, np.array(coefficients), keys.required_frame(path), places)


def _segment(entry: object, place: str) -> _Segment:
    try:
        segment = _Segment.model_validate(entry)
    except ValidationError as error:
        first = error.errors()[0]
        cause = (
            f"{first['loc'][0]}: {first['msg']}" if first["loc"] else "expected N, D, time and coefficients"
        )
        raise InputError(f"{place}: {cause}") from None
    if segment.dimensions not in (3, 4, 6):
        raise InputError(f"{place}: D must be 3, 4 with a yaw, or 6 with an attitude")
    if [len(row) for row in segment.coefficients] != [segment.orders] * segment.dimensions:
        raise InputError(f"{place}: expected {segment.dimensions} rows of {segment.orders} coefficients")
    if not _SPANS[0] <= segment.time * 1e-9 <= _SPANS[1]:
        raise InputError(f"{place}: time is in nanoseconds, so it would last {segment.time * 1e-9:g} s")
    return segment


def _track(spans: Array, coefficients: Array, frame: str, places: Sequence[str]) -> Track:
    """`coefficients` go by piece, axis and power. `places` name the pieces in an error."""
    powers = np.arange(coefficients.shape[2])
    ends = np.einsum("pao,po->pa", coefficients[:, :3], spans[:, None] ** powers)
    gaps = np.linalg.norm(ends[:-1] - coefficients[1:, :3, 0], axis=1)
    for piece in np.flatnonzero(gaps > _WIDEST_JOINT).tolist():
        raise InputError(f"{places[piece + 1]}: the piece starts {gaps[piece]:.3g} m from the last one's end")
    breaks = np.r_[0.0, np.cumsum(spans)]
    factorials = np.array([math.factorial(power) for power in powers], dtype=float)
    track = Track(breaks, None, to_ned((coefficients[:, :3] * factorials).transpose(0, 2, 1), frame))
    if not coefficients[:, 3:].any():
        return track
    times = np.linspace(0.0, breaks[-1], math.ceil(min(breaks[-1], _SPANS[1]) / _ANGLE_STEP) + 1)
    pieces = np.searchsorted(breaks[1:-1], times, "right")
    angles = np.einsum("sao,so->sa", coefficients[pieces, 3:], (times - breaks[pieces])[:, None] ** powers)
    if angles.shape[1] == 1:
        yaw = angles[:, 0]
        return track._replace(heading=AngleColumn(times, math.pi / 2.0 - yaw if frame == "ENU" else yaw))
    from scipy.spatial.transform import Rotation

    quaternions = Rotation.from_rotvec(angles).as_quat(scalar_first=True)
    attitudes = swap_attitude(quaternions) if frame == "ENU" else quaternions
    return track._replace(attitude=QuaternionColumns(times, attitudes))
