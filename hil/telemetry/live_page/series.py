"""What the live page plots of each sample. Height is drawn upward and angles in degrees."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from hil.processes import Note

_DEGREES = math.degrees(1.0)
_AXES = ("roll", "pitch", "yaw")


class Series(NamedTuple):
    """One line of one plot."""

    plot: str
    title: str
    unit: str
    name: str
    colour: int
    wanted: bool = False


def best_state(sample: Note) -> Note:
    """The truth, or else the estimate, or else nothing."""
    return sample.get("truth") or sample.get("estimate") or {}


def plotted(sample: Note, units: Mapping[str, str], has_hinges: bool) -> Iterator[tuple[Series, float]]:
    """The values that a `flight_note` has. `units` are those of the controller's own signals."""
    state, wanted = best_state(sample), sample.get("wanted_attitude", {})

    def lines(
        plot: tuple[str, str, str],
        group: Note,
        names: Mapping[str, str],
        scale: float = 1.0,
        dashed: bool = False,
    ) -> Iterator[tuple[Series, float]]:
        for colour, (key, name) in enumerate(names.items()):
            if key in group:
                yield Series(*plot, name, colour, dashed), group[key] * (-scale if name == "up" else scale)

    world = {"x": "north", "y": "east", "z": "up", "norm": "distance"}
    yield from lines(("error", "Position error", "m"), sample.get("error", {}), world)
    angle = ("attitude-error", "Angle from the wanted attitude", "deg")
    yield from lines(angle, wanted, {"distance": "angle"}, _DEGREES)
    attitude = ("attitude", "Attitude", "deg")
    yield from lines(attitude, state, {axis: axis for axis in _AXES}, _DEGREES)
    yield from lines(attitude, wanted, {axis: f"{axis} wanted" for axis in _AXES}, _DEGREES, dashed=True)
    yield from lines(("rates", "Body rates", "rad/s"), state, dict(zip("pqr", _AXES, strict=True)))
    motors, hinges = sample.get("motors", {}), sample.get("hinges", {}) if has_hinges else {}
    yield from lines(("motors", "Motors", "throttle"), motors, {key: f"motor {key}" for key in motors})
    tilt = ("tilt", "Hinges", "deg")
    yield from lines(tilt, hinges, {key: f"hinge {key}" for key in hinges}, _DEGREES)
    if len(hinges) == 1:
        yield from lines(tilt, sample.get("tilt", {}), {"command": "tilt command"}, _DEGREES, dashed=True)
    for name, value in sample.get("signals", {}).items():
        parts = value if isinstance(value, dict) else {"": value}
        for key, part in parts.items():
            line = f"{name}[{key}]" if key else name
            yield Series(f"signal-{name}", name, units.get(name, ""), line, int(key or 0)), part
