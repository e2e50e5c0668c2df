"""The attitudes in a trajectory's file: from its quaternion columns to smooth roll, pitch and heading."""

import math
import re

import numpy as np

import gacore
from gacore.control.enu import swap_attitude
from hil.errors import InputError
from hil.scenario.paths.curves import SmoothedAngle
from hil.scenario.paths.text_table import TextTable
from hil.scenario.paths.track import AngleColumn, Array, QuaternionColumns, Track

_NAME = r"(.*[._ ])?(q|quat|quaternion|orientation|q_\w+)[._ ]?{0}"
_LENGTH_ERROR = 0.05
"""By which a quaternion may miss unit length. More than that is no rounding."""
_WIDEST_MISS = math.radians(15.0)
"""Between the file's attitudes and the smoothed ones."""


def read_quaternions(
    table: TextTable, frame: str, times: Array, order: list[int]
) -> QuaternionColumns | None:
    """In ENU the body's axes are taken as forward, left and up. A fault matters only if they are flown."""
    found = [
        [index for index, (name, _) in enumerate(table.headings) if re.fullmatch(_NAME.format(part), name)]
        for part in "wxyz"
    ]
    if not any(found):
        return None
    if any(len(columns) != 1 for columns in found):
        return QuaternionColumns(
            times, None, f"{table.path}: expected one column each named qw, qx, qy and qz"
        )
    try:
        quaternions = table.numbers([column for [column] in found])[order]
    except InputError as error:
        return QuaternionColumns(times, None, str(error))
    lengths = np.linalg.norm(quaternions, axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1.0) > _LENGTH_ERROR):
        line = table.rows[order[row]][0]
        return QuaternionColumns(
            times, None, f"{table.path}, line {line}: the quaternion's length is {lengths[row]:.3g}, not 1"
        )
    if frame == "ENU":
        quaternions = swap_attitude(quaternions)
    return QuaternionColumns(times, quaternions)


def heading_of(track: Track) -> AngleColumn | None:
    """The yaw of a file's attitudes, if it has any."""
    if track.attitude is None or track.attitude.quaternions is None:
        return track.attitude and AngleColumn(track.attitude.times, None, track.attitude.problem)
    rows = track.attitude.quaternions.tolist()
    return AngleColumn(
        track.attitude.times, np.array([gacore.to_euler(gacore.from_quaternion(row)).yaw for row in rows])
    )


def attitude_profiles(track: Track | None, smoothing: float) -> tuple[gacore.Profile, ...]:
    """Roll, pitch and heading. `smoothing` is the width (s) of their filter."""
    if track is None or track.attitude is None:
        raise InputError(
            'attitude.mode is "file", but the trajectory has no file with columns qw, qx, qy and qz'
        )
    if track.attitude.quaternions is None:
        raise InputError(track.attitude.problem)
    attitudes = [gacore.from_quaternion(row) for row in track.attitude.quaternions.tolist()]
    profiles = tuple(
        SmoothedAngle(track.attitude.times, angles, smoothing) for angles in _unbroken_angles(attitudes).T
    )
    for time, attitude in zip(track.attitude.times.tolist(), attitudes, strict=True):
        smoothed = gacore.from_euler(*(profile(time).value for profile in profiles))
        if (miss := gacore.norm(gacore.angle_of(~smoothed * attitude))) > _WIDEST_MISS:
            raise InputError(
                f"the file's attitude turns too sharply at {time:.2f} s, or passes too near to nose up or "
                f"down: the smoothed one is {math.degrees(miss):.0f} deg from it"
            )
    return profiles


def _unbroken_angles(attitudes: list[gacore.Rotor]) -> Array:
    """Each attitude has two sets of Euler's angles. The one nearer to the last lets a pitch go on round."""
    rows = [np.array(gacore.to_euler(attitudes[0]))]
    for attitude in attitudes[1:]:
        roll, pitch, yaw = gacore.to_euler(attitude)
        both = np.array([(roll, pitch, yaw), (roll + math.pi, math.pi - pitch, yaw + math.pi)])
        steps = (both - rows[-1] + math.pi) % math.tau - math.pi
        rows.append(rows[-1] + steps[np.abs(steps).sum(axis=1).argmin()])
    return np.array(rows)
