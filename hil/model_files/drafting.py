"""A vehicle file from a model file."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gacore import STANDARD_GRAVITY
from gacore.per_rotor import LEAST_ROTORS, MOST_ROTORS
from hil.errors import InputError
from hil.model_files.elements import read_xml
from hil.model_files.mjcf import read_mjcf
from hil.model_files.multirotor import Array, ModelHinge, ModelRotor, Multirotor, Part, as_one_part
from hil.model_files.sdf import read_sdf
from hil.model_files.urdf import read_urdf
from hil.parameters.layout import LayoutHinge
from hil.parameters.vehicle_draft import DraftFigure, VehicleDraft
from hil.parameters.vehicle_import import draft_vehicle, with_hinges, with_tilt

_TO_FRD = np.array([1.0, -1.0, -1.0])
_STRAIGHT = 0.02
"""rad. An axis that is this near to a body axis lies along it."""
_ALIKE = 0.01
"""The share by which rotors may differ and still be written with one figure."""
_SLIGHT_PRODUCT = 0.05
"""Of the least moment. A smaller product of inertia is left out without remark."""
_HINGE_OFFSET = 0.002
"""m by which a rotor's thrust line may miss its hinge."""
_MATCHED_SPEED = 5.0
"""m/s at which our quadratic drag equals the rotors' linear one."""
_FORWARD_HINGE = (0.0, -1.0, 0.0)
_QUAD = 4
_FROM_MODEL = "from the model"


def is_model_file(path: Path) -> bool:
    """Whether it begins as XML does, in any encoding."""
    try:
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    except OSError:
        return False


def draft_from_model(path: Path, mass: float | None, arm: float | None) -> VehicleDraft:
    """`mass` (kg) and `arm` (m) are the user's. The result can fly."""
    model = _read(path)
    if not sum(part.mass for part in model.parts) > 0.0:
        raise InputError("it has no mass")
    if arm and model.rotors:
        raise InputError("the model has the rotors' places; leave out --arm")
    if not (arm or model.rotors or model.body_thrust):
        raise InputError("it has no motor plug-ins; to take its body for that of a quad X, give --arm")
    body = as_one_part(model.parts)
    # All that the model does not say is as for a quad of which only the mass is known.
    usual = draft_vehicle({"CA_ROTOR_COUNT": 4}, f"From the model {path.name}", mass or body.mass, arm)
    figures = usual.figures | dict(_body_figures(body, mass))
    figures["rotors.curve"] = DraftFigure(0.0, "linear, as the model does not say; few real rotors are", True)
    figures |= _rotor_figures(model, body.centre, mass or body.mass)
    level = usual._replace(figures=figures)
    hinges = _hinges(model.rotors)
    if hinges and (
        len(model.rotors) == LEAST_ROTORS or any(hinge.axis != _FORWARD_HINGE for hinge in hinges)
    ):
        return with_hinges(level, hinges, "from the model's joints")
    level.vehicle()
    if not hinges:
        return level
    shared = max(hinge.travel_deg[0] for hinge in hinges), min(hinge.travel_deg[1] for hinge in hinges)
    if not shared[0] <= 0.0 <= shared[1] or shared[0] == shared[1]:
        raise InputError("the hinges share no travel from zero, the tilt at which PX4 hovers")
    tilting = DraftFigure([bool(_hinge(rotor)) for rotor in model.rotors], _FROM_MODEL)
    return with_tilt(level, tilting, DraftFigure(shared, "from the limits of the model's hinges"))


def _read(path: Path) -> Multirotor:
    root = read_xml(path)
    match root.tag:
        case "sdf":
            return read_sdf(root, path)
        case "robot":
            return read_urdf(root)
        case "mujoco":
            return read_mjcf(path)
    raise InputError(f"its root is <{root.tag}>, and that of SDF, URDF or MJCF is <sdf>, <robot> or <mujoco>")


def _body_figures(body: Part, mass: float | None) -> Iterator[tuple[str, DraftFigure]]:
    if not mass:
        yield "mass", DraftFigure(body.mass, "kg, of all of the model's parts")
    moments = np.diag(body.inertia)
    product = np.abs(body.inertia - np.diag(moments)).max()
    doubts = {
        f"it leaves out a product of inertia of {product:.2g}": product > _SLIGHT_PRODUCT * moments.min(),
        f"those weigh {body.mass:.4g} kg": not math.isclose(mass or body.mass, body.mass, rel_tol=_ALIKE),
    }
    said = "".join(f"; {doubt}" for doubt, applies in doubts.items() if applies)
    origin = f"kg m2, of all of the model's parts as one rigid body{said}"
    yield "inertia", DraftFigure(moments.tolist(), origin, bool(said))


def _rotor_figures(model: Multirotor, centre: Array, mass: float) -> Iterator[tuple[str, DraftFigure]]:
    rotors = model.rotors
    count = len(rotors) or _QUAD
    hover = mass * STANDARD_GRAVITY / count
    if rotors:
        if not LEAST_ROTORS <= count <= MOST_ROTORS:
            raise InputError(f"it has {count} rotors, and we fly {LEAST_ROTORS} to {MOST_ROTORS}")
        places = [((_pivot(rotor) - centre) * _TO_FRD).round(6).tolist() for rotor in rotors]
        order = "in the model's order, which must be that of PX4's motors"
        yield "rotors.positions", DraftFigure(places, f"m forward, right and down, {order}")
        guess = ", which does not say which rotors turn anticlockwise" if model.directions_are_guessed else ""
        reactions = [rotor.reaction for rotor in rotors]
        yield "rotors.reaction", DraftFigure(reactions, f"N m per N, {_FROM_MODEL}{guess}", bool(guess))
        axes = np.array([_unit(rotor.axis) * _TO_FRD for rotor in rotors])
        if (np.hypot(*axes[:, :2].T) > -_STRAIGHT * axes[:, 2]).any():
            yield "rotors.axes", DraftFigure(axes.round(6).tolist(), f"of each rotor's thrust, {_FROM_MODEL}")
        reversible = [rotor.reverse_share > 1.0 - _ALIKE for rotor in rotors]
        if weak := [rotor.reverse_share for rotor in rotors if _ALIKE < rotor.reverse_share <= 1.0 - _ALIKE]:
            origin = f"a rotor that has only {max(weak):.0%} of its thrust backward is taken to have none"
            yield "rotors.reversible", DraftFigure(reversible, origin, True)
        elif any(reversible):
            yield "rotors.reversible", DraftFigure(reversible, _FROM_MODEL)
        elif (axes[:, 2] > 0.0).any():
            yield "rotors.reversible", DraftFigure(True, "since some rotors point down", True)

    thrusts = [rotor.max_thrust for rotor in rotors if rotor.max_thrust]
    if len(thrusts) == count and not math.isclose(min(thrusts), max(thrusts), rel_tol=_ALIKE):
        yield "rotors.max_thrust", DraftFigure(thrusts, f"N, {_FROM_MODEL}")
    elif (most := _common("thrust", [rotor.max_thrust for rotor in rotors])) is not None:
        yield "rotors.max_thrust", DraftFigure(most, f"N each, {_FROM_MODEL}")
    elif model.body_thrust:
        yield "rotors.max_thrust", DraftFigure(model.body_thrust / count, "N each: the model's, in quarters")
    else:
        yield "rotors.max_thrust", DraftFigure(2.0 * hover, "N each, for a hover at half thrust", True)
    if (lag := _common("lag", [rotor.lag for rotor in rotors])) is not None:
        yield "rotors.lag", DraftFigure(lag, f"s, {_FROM_MODEL}")
    if (curve := _common("curve", [rotor.curve for rotor in rotors])) is not None:
        origin = "as in the model, if the throttle sets the speed from zero up; about 0.7 with an idle speed"
        yield "rotors.curve", DraftFigure(curve, origin, True)
    if drag := sum(rotor.drag or 0.0 for rotor in rotors) * math.sqrt(hover):
        origin = f"N per (m/s)^2, matching the rotors' linear drag at {_MATCHED_SPEED:g} m/s"
        yield "drag", DraftFigure(drag / _MATCHED_SPEED, origin)


def _common(what: str, values: Sequence[float | None]) -> float | None:
    """The one value that all rotors have, or None if any lacks it."""
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):
        return None
    if not math.isclose(min(known), max(known), rel_tol=_ALIKE):
        raise InputError(
            f"the rotors' {what} differs, from {min(known):.3g} to {max(known):.3g}; ours are alike"
        )
    return sum(known) / len(known)


def _hinge(rotor: ModelRotor) -> ModelHinge | None:
    """The one that tilts it. One about its own shaft only spins it."""

    def is_shaft(hinge: ModelHinge) -> bool:
        is_parallel = np.linalg.norm(np.cross(_unit(hinge.axis), _unit(rotor.axis))) < _STRAIGHT
        beside = np.linalg.norm(np.cross(hinge.point - rotor.position, _unit(rotor.axis)))
        return bool(is_parallel and beside < _HINGE_OFFSET)

    hinges = rotor.hinges[1:] if rotor.hinges and is_shaft(rotor.hinges[0]) else rotor.hinges
    if len(hinges) > 1:
        raise InputError("a rotor hangs on two hinges in series, and we fly one at most")
    return hinges[0] if hinges else None


def _pivot(rotor: ModelRotor) -> Array:
    """The point through which its thrust passes at every tilt: where its line meets the hinge's."""
    if (hinge := _hinge(rotor)) is None:
        return rotor.position
    lines = np.column_stack([rotor.axis, -hinge.axis])
    lengths = np.linalg.lstsq(lines, hinge.point - rotor.position)[0]
    if np.linalg.norm(lines @ lengths - hinge.point + rotor.position) > _HINGE_OFFSET:
        raise InputError("a rotor's thrust does not pass through its hinge, and ours does")
    return np.asarray(rotor.position + rotor.axis * lengths[0])


def _hinges(rotors: Sequence[ModelRotor]) -> list[LayoutHinge]:
    """One for each joint that tilts rotors, in our axes."""
    found: dict[tuple[float, ...], LayoutHinge] = {}
    for index, rotor in enumerate(rotors):
        if hinge := _hinge(rotor):
            axis = _unit(hinge.axis) * _TO_FRD
            ends = np.clip(np.degrees(hinge.travel), -180.0, 180.0).round(2)
            if math.hypot(axis[0], axis[2]) < _STRAIGHT:
                axis, ends = np.array(_FORWARD_HINGE), ends * -np.sign(axis[1])
            x, y, z = (axis.round(5) + 0.0).tolist()
            least, most = sorted((ends + 0.0).tolist())
            joint = (*hinge.point.round(6), *hinge.axis.round(6))
            found.setdefault(joint, LayoutHinge((x, y, z), (least, most), [])).rotors.append(index)
    return list(found.values())


def _unit(vector: Array) -> Array:
    return np.asarray(vector / np.linalg.norm(vector))
