"""Draws a flight, and what it asks of the vehicle against the limits."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import gacore
from gacore.airframe_model import AirframeModel
from gacore.hinge_allocation import within_plan
from gacore.net_thrust import net_axis
from gacore.side_force import PLANNED_SHARE
from hil.safety.legs import Leg
from hil.safety.room import room_of
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.model import Safety

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SAMPLES = 5000
_FORCE_TITLE = "Share of the force at the wanted attitude"
_MAP_ROWS = 4
_DIRECTIONS = 72
_COLOURS = {1: ["C0"], 3: ["C2", "C0", "C1"]}
"""By the number of legs."""


def draw_preview(
    legs: Sequence[Leg], vehicle: Vehicle, controller: ControllerTable, safety: Safety, title: str
) -> "Figure":
    """`legs` are the trajectory alone, or it with its run-up and braking. Its start is at time zero."""
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle

    airframe = controller.modelled(safety.restrained(vehicle.airframe_model()))
    room = room_of(safety, safety.clearance)
    limits = {
        "height (m)": [safety.min_height, min(safety.max_height, -room.low.z)],
        "speed (m/s)": [],
        "thrust (N)": [controller.most_thrust(airframe)],
        "lean (deg)": [controller.max_lean_deg],
        "body rate (rad/s)": [safety.max_rate],
        "tilt (deg)": [math.degrees(airframe.servo.min_angle), math.degrees(airframe.servo.max_angle)],
        "attitude error (deg)": [],
        "heading (deg)": [],
    }
    figure = Figure(figsize=(13, 10), layout="constrained")
    axes = figure.subplot_mosaic(
        [["map" if row < _MAP_ROWS else "force", name] for row, name in enumerate(limits)]
    )
    figure.suptitle(title, parse_math=False, wrap=True)
    trajectory = legs[len(legs) // 2].course
    begins = -legs[0].course.duration if len(legs) > 1 else 0.0
    for (name, course), colour in zip(legs, _COLOURS[len(legs)], strict=True):
        time, north, east, forward, right, *curves = _sampled(airframe, course).T
        axes["force"].plot(right, forward, color=colour)
        axes["map"].plot(east, north, color=colour, label=name)
        for panel, curve in zip(limits, curves, strict=True):
            axes[panel].plot(begins + time, curve, color=colour)
        begins += course.duration

    north, east, _ = trajectory(0.0).motion.position
    axes["map"].plot(east, north, "ko", label="start")
    axes["map"].set(xlabel="east (m)", ylabel="north (m)")
    axes["map"].set_aspect("equal", "datalim")
    axes["map"].legend()
    axes["map"].add_artist(Circle((east, north), safety.fence_radius, fill=False, color="C3", linestyle="--"))
    for (low, high), style in [(room_of(safety, 0.0), "k-"), (room, "C3--")] if safety.ceiling else []:
        axes["map"].plot([low.y, low.y, high.y, high.y, low.y], [low.x, high.x, high.x, low.x, low.x], style)
    axes["force"].fill(
        *sideways_reach(airframe).T[::-1], color="C7", alpha=0.4, lw=2, label="without leaning"
    )
    axes["force"].set(xlabel="force to the right", ylabel="force forward", title=_FORCE_TITLE)
    axes["force"].set_aspect("equal", "datalim")
    axes["force"].legend()
    for panel, its_limits in limits.items():
        axes[panel].set_ylabel(panel)
        largest = np.abs(axes[panel].dataLim.intervaly).max()
        for limit in its_limits:
            if abs(limit) < 10.0 * largest + 1.0:  # a far limit would flatten the curve
                axes[panel].axhline(limit, color="C3", linestyle="--")
    axes["heading (deg)"].set_xlabel("time (s)")
    return figure


def sideways_reach(airframe: AirframeModel) -> NDArray[np.float64]:
    """The outline of the force's share forward and right that the vehicle has without leaning."""
    geometry = airframe.geometry
    canted = math.sin(min(PLANNED_SHARE * geometry.side_reach, math.pi / 2.0))
    outline = []
    for way in np.linspace(0.0, math.tau, _DIRECTIONS, endpoint=False).tolist():
        farthest = gacore.Tilts(math.cos(way), math.sin(way), 0.0) * math.pi
        x, y, _ = net_axis(geometry, within_plan(airframe, farthest))
        outline.append((canted * math.cos(way) - x, canted * math.sin(way) - y))
    return np.array(outline)


def _sampled(airframe: AirframeModel, course: gacore.Course) -> NDArray[np.float64]:
    """A row for each moment: the time, north and east, the sideways force, and each panel's value."""
    rows = []
    for time, demand in gacore.demands(airframe, course, max(0.02, course.duration / _MOST_SAMPLES)):
        north, east, down = demand.position
        speed = gacore.norm(course(time).motion.velocity)
        lean = math.degrees(demand.lean)
        angles = map(math.degrees, (demand.hinges.forward, demand.attitude_error, course.heading(time).value))
        forward, right, _ = demand.force / demand.thrust
        rows.append(
            [time, north, east, forward, right, -down, speed, demand.thrust, lean, demand.rate, *angles]
        )
    return np.array(rows)
