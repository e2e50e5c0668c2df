"""Draws a course, and what it asks of the vehicle against the limits."""

import math
from typing import TYPE_CHECKING

import numpy as np

import gacore
from hil.safety.room import room_of
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.model import Safety

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SAMPLES = 5000


def draw_preview(
    course: gacore.Course, vehicle: Vehicle, controller: ControllerTable, safety: Safety, title: str
) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    airframe = vehicle.airframe()
    time, demands = zip(
        *gacore.demands(airframe, course, max(0.02, course.duration / _MOST_SAMPLES)), strict=True
    )
    north, east, down = np.array([demand.position for demand in demands]).T
    room = room_of(safety, safety.clearance)
    panels = {
        "height (m)": (-down, [safety.min_height, min(safety.max_height, -room.low.z)]),
        "thrust (N)": ([demand.thrust for demand in demands], [controller.most_thrust(airframe)]),
        "lean (deg)": ([math.degrees(demand.lean) for demand in demands], [controller.max_lean_deg]),
        "body rate (rad/s)": ([demand.rate for demand in demands], [safety.max_rate]),
        "tilt (deg)": ([math.degrees(demand.tilt.value) for demand in demands], vehicle.servo.travel_deg),
        "heading (deg)": ([math.degrees(course.heading(moment).value) for moment in time], []),
    }
    figure = Figure(figsize=(13, 9), layout="constrained")
    axes = figure.subplot_mosaic([["map", name] for name in panels])
    figure.suptitle(title, parse_math=False, wrap=True)
    axes["map"].plot(east, north, east[:1], north[:1], "o")
    axes["map"].set(xlabel="east (m)", ylabel="north (m)")
    axes["map"].set_aspect("equal", "datalim")
    axes["map"].add_artist(
        Circle((east[0], north[0]), safety.fence_radius, fill=False, color="C3", linestyle="--")
    )
    for (low, high), style in [(room_of(safety, 0.0), "k-"), (room, "C3--")] if safety.ceiling else []:
        axes["map"].plot([low.y, low.y, high.y, high.y, low.y], [low.x, high.x, high.x, low.x, low.x], style)
    for name, (values, limits) in panels.items():
        axes[name].plot(time, values)
        axes[name].set_ylabel(name)
        for limit in limits:
            if abs(limit) < 10.0 * np.abs(values).max() + 1.0:  # a far limit would flatten the curve
                axes[name].axhline(limit, color="C3", linestyle="--")
    axes["heading (deg)"].set_xlabel("time (s)")
    return figure
