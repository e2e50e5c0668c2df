"""Draws the README's animation from a flight of `rose`: `python -m scripts.animation RUN docs/flight.gif`."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from pyulog import ULog
from scipy.spatial.transform import Rotation

from gacore import thrust_axis
from hil import load_scenario

_SHOWN = (7.0, 15.0)
"""Seconds of the trajectory, around the tilt."""
_FRAME_RATE = 15
_REACH = 0.55
"""m around the vehicle."""
_BLUE, _ORANGE, _GREY = "#1f6fb2", "#e07b00", "#888888"


def _sampled(log: ULog, topic: str, fields: list[str], times: np.ndarray) -> np.ndarray:
    data = log.get_dataset(topic).data
    return np.column_stack([np.interp(times, data["timestamp"] / 1e6, data[field]) for field in fields])


def _drawn(ned: np.ndarray) -> np.ndarray:
    """As rows of east, north and up."""
    return np.array([ned[..., 1], ned[..., 0], -ned[..., 2]])


def animate(run: Path, picture: Path) -> None:
    log = ULog(str(run / "flight.ulg"))
    hubs = np.array(load_scenario(run / "scenario.toml").vehicle.rotors.positions)
    start = next(one.timestamp / 1e6 for one in log.logged_messages if one.message == "phase: tracking")
    times = start + np.arange(*_SHOWN, 1.0 / _FRAME_RATE)
    whole = start + np.arange(0.0, 25.0, 0.05)
    path = _sampled(log, "vehicle_local_position_groundtruth", ["x", "y", "z"], whole)
    places = _sampled(log, "vehicle_local_position_groundtruth", ["x", "y", "z"], times)
    attitudes = _sampled(log, "vehicle_attitude_groundtruth", [f"q[{part}]" for part in range(4)], times)
    tilts = _sampled(log, "tilt_status", ["angle"], times)[:, 0]

    figure = plt.figure(figsize=(6.4, 3.0), dpi=90)
    far = figure.add_axes((-0.02, 0.0, 0.5, 1.0), projection="3d")
    near = figure.add_axes((0.42, -0.2, 0.62, 1.35), projection="3d", facecolor="none")
    far.plot(*_drawn(path), color=_GREY, linewidth=0.8)
    far.set(xticklabels=[], yticklabels=[], zticklabels=[])
    [dot] = far.plot([], [], [], "o", color=_BLUE)
    caption = figure.text(0.73, 0.05, "", ha="center")
    turn = np.linspace(0.0, 2.0 * np.pi, 25)[:, None]

    def draw(frame: int) -> None:
        to_world = Rotation.from_quat(attitudes[frame], scalar_first=True).apply
        axis = np.array(thrust_axis(tilts[frame]))
        rim = 0.1 * (np.cos(turn) * np.cross((0, 1, 0), axis) + np.sin(turn) * (0, 1, 0))
        dot.set_data_3d(*_drawn(places[frame : frame + 1]))
        caption.set_text(f"{times[frame] - start:4.1f} s   tilt {np.degrees(tilts[frame]):3.0f}°")
        near.clear()
        near.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), zlim=(-_REACH, _REACH), box_aspect=(1, 1, 1))
        near.view_init(elev=15)
        near.set_axis_off()
        near.patch.set_alpha(0.0)
        near.plot(*_drawn(to_world([(-0.12, 0, 0), (0.3, 0, 0)])), color="black", linewidth=5)
        for hub in hubs:
            near.plot(*_drawn(to_world([(0, 0, 0), hub])), color="black", linewidth=2)
            near.plot(*_drawn(to_world(hub + rim)), color=_BLUE)
            near.plot(*_drawn(to_world([hub, hub - 0.2 * axis])), color=_ORANGE, linewidth=2)

    FuncAnimation(figure, draw, len(times)).save(picture, PillowWriter(_FRAME_RATE))  # type: ignore[arg-type]


if __name__ == "__main__":
    animate(Path(sys.argv[1]), Path(sys.argv[2]))
