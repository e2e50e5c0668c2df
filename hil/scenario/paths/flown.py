"""Reads from a ULog where its vehicle flew."""

import contextlib
import io
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.scenario.paths.track import AngleColumn, Track
from hil.version import require_readable_log

ULOG_MARK = b"ULog\x01\x12\x35"


def read_ulog(path: Path) -> Track:
    """The estimated position, from the first take-off to the landing after it."""
    from pyulog import ULog

    try:
        with contextlib.redirect_stdout(io.StringIO()):  # pyulog prints what it trips over
            log = ULog(str(path), ["vehicle_local_position", "vehicle_land_detected"])
    except Exception:
        raise InputError(f"{path} is a damaged ULog") from None
    require_readable_log(path, log.msg_info_dict)
    topics = {data.name: data.data for data in log.data_list if data.multi_id == 0}
    if "vehicle_local_position" not in topics:
        raise InputError(f"{path} has no vehicle_local_position")
    local, ground = topics["vehicle_local_position"], topics.get("vehicle_land_detected")
    times, notes = local["timestamp"] / 1e6, []
    points = np.column_stack([_without_resets(local, axis) for axis in "xyz"])
    kept = np.isfinite(points).all(axis=1) & np.r_[True, np.diff(times) > 0.0]
    if ground is not None:
        moments, landed = ground["timestamp"] / 1e6, ground["landed"].astype(bool)
        start = moments[~landed].min(initial=np.inf)
        end = moments[landed & (moments > start)].min(initial=np.inf)
        kept &= (times >= start) & (times <= end)
        if (moments[~landed] > end).any():
            notes.append(f"{path} holds several flights, and the first is flown")
    if kept.sum() < 2:
        raise InputError(f"{path} holds no flight")
    if "xy_valid" in local and not local["xy_valid"][kept].all():
        raise InputError(f"{path}: the vehicle had no valid position for a part of the flight")
    if log.file_corruption:
        notes.append(f"{path} is damaged, and what could be read of it is flown")
    times = times[kept] - times[kept][0]
    yaw = local.get("heading", local.get("yaw"))
    heading = None if yaw is None else AngleColumn(times, yaw[kept].astype(float))
    return Track(times, points[kept], None, heading, notes=tuple(notes))


def _without_resets(local: dict[str, np.ndarray], axis: str) -> np.ndarray:
    """A reset of the estimator is a jump that the vehicle did not make."""
    counter, jump = (
        ("z_reset_counter", "delta_z")
        if axis == "z"
        else ("xy_reset_counter", f"delta_xy[{'xy'.index(axis)}]")
    )
    values = local[axis].astype(float)
    if counter not in local or jump not in local:
        return values
    return np.asarray(values - np.cumsum(np.r_[False, np.diff(local[counter]) != 0] * local[jump]))
