"""What the planner's process knows of the vehicle: the flight's settings, and each state."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore import Bivector, Motion, Rotor, State, Vector, norm
from hil.plant.earth import from_geodetic, to_geodetic
from hil.processes import Note
from hil.px4.modes import Mode
from hil.scenario.world import Origin
from hil.telemetry.feed import Snapshot

LINGERING = 8.0
"""Seconds for which a planner that has landed still has its vehicle. Scripts sleep, and then disarm."""
_FARTHEST = 10_000.0
"""m. A place beyond was meant for another site, or has no latitude and longitude at all."""
_MODES = {mode.nav_state: mode for mode in Mode}


class PlannerSetup(NamedTuple):
    """What the PX4 that a planner sees is made with. It travels as JSON."""

    system: int
    """Its MAVLink id."""
    origin: Sequence[float] | None
    """Latitude, longitude and altitude, if the world is ours. Otherwise they are the autopilot's."""
    is_piloted: bool
    hover_thrust: float
    """As a share of full thrust."""
    floor: float
    """The down coordinate (m) below which PX4 takes over a landing."""
    timeout: float
    """Seconds without a setpoint, after which the stream counts as lost."""


class VehicleView(NamedTuple):
    """The vehicle at one moment, in the run's frame."""

    time: float
    state: State
    reference: Motion
    is_followed: bool
    """Whether the planner's setpoints would be flown now."""
    is_armed: bool
    is_airborne: bool
    mode: Mode
    """The real autopilot's."""
    battery: float | None
    origin: Sequence[float] | None
    """The frame's latitude, longitude and altitude, once the autopilot has told of its home."""


def view_note(snapshot: Snapshot, is_followed: bool) -> Note:
    """What the runner sends for `read_view`."""
    state = snapshot.present_estimate()
    motion = snapshot.reference.motion if snapshot.reference else Motion(state.position, state.velocity)
    flags = is_followed, snapshot.armed, snapshot.airborne
    rest = snapshot.nav_state, snapshot.battery, snapshot.landmark
    return {"view": [snapshot.time, state, motion[:3], flags, *rest]}


def read_view(note: Note) -> VehicleView:
    time, (position, velocity, attitude, rate), motion, flags, nav_state, battery, landmark = note["view"]
    state = State(Vector(*position), Vector(*velocity), Rotor(*attitude), Bivector(*rate))
    reference = Motion(*(Vector(*part) for part in motion))
    is_followed, is_armed, is_airborne = flags
    origin = landmark and Site(landmark[0]).place_of(-Vector(*landmark[1]))
    return VehicleView(
        time, state, reference, is_followed, is_armed, is_airborne, mode_of(nav_state), battery, origin
    )


def mode_of(nav_state: int) -> Mode:
    return _MODES.get(nav_state, Mode.OTHER)


class Site:
    """Converts between the run's frame and the Earth. An unknown origin is put at zero, at sea level."""

    def __init__(self, origin: Sequence[float] | None) -> None:
        latitude, longitude, altitude = origin or (0.0, 0.0, 0.0)
        self.origin = Origin.model_construct(latitude=latitude, longitude=longitude, altitude=altitude)

    def place_of(self, position: Vector) -> tuple[float, float, float]:
        return to_geodetic(self.origin, position)

    def position_of(self, latitude: float, longitude: float, altitude: float) -> Vector:
        """NaN stays NaN. Raises `ValueError` for a place that is far away."""
        if math.isinf(latitude) or math.isinf(longitude):
            raise ValueError("its place is infinite")
        position = from_geodetic(self.origin, latitude, longitude, altitude)
        if (distance := norm(position[:2])) > _FARTHEST:
            origin = f"{self.origin.latitude:.4f}, {self.origin.longitude:.4f}"
            raise ValueError(f"its place is {distance / 1e3:.0f} km from the origin at {origin}")
        return position
