"""A vehicle file from a model file."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gacore import STANDARD_GRAVITY
from gacore.per_rotor import LEAST_ROTORS, MOST_ROTORS
from hil.errors import InputError
from hil.model_files import resources, sdf, templates
from hil.model_files.elements import read_xml
from hil.model_files.hinge_drafting import with_joints
from hil.model_files.mjcf import read_mjcf
from hil.model_files.multirotor import STRAIGHT, TO_FRD, Array, Doubt, Multirotor, Part, as_one_part, listed
from hil.model_files.own_keys import read_own_keys, with_own_keys
from hil.model_files.simplifying import simplified
from hil.parameters.vehicle_draft import DraftFigure, VehicleDraft
from hil.parameters.vehicle_import import draft_vehicle
from hil.scenario.vehicle import MEASURING_ERROR

_ALIKE = 0.01
"""The share by which rotors may differ and still be written with one figure."""
_SLIGHT_PRODUCT = 0.05
"""Of the least moment. A smaller product of inertia is left out without remark."""
_MATCHED_SPEED = 5.0
"""m/s at which our quadratic drag equals the rotors' linear one."""
_QUAD = 4
_FROM_MODEL = "from the model"


def is_model_file(path: Path) -> bool:
    """Whether it is a Gazebo model's folder, a template, or begins as XML does, in any encoding."""
    if os.path.isdir(path):
        return resources.model_file(path) is not None
    if not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as file:
            start = file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    except OSError:
        return False
    return start.startswith((b"<", b"{%", b"{#")) or path.suffix in (".sdf", ".urdf", *templates.SUFFIXES)


def draft_from_model(
    path: Path, mass: float | None, arm: float | None, *, without_wings: bool = False
) -> VehicleDraft:
    """`mass` (kg) and `arm` (m) are the user's. The result can fly."""
    try:
        with np.errstate(over="raise", invalid="raise"):
            return _draft(resources.model_file(path) or path, mass, arm, without_wings)
    except (ArithmeticError, np.linalg.LinAlgError):
        raise InputError("its lengths, masses or thrusts are too large or too small for a vehicle") from None


def _draft(path: Path, mass: float | None, arm: float | None, without_wings: bool) -> VehicleDraft:
    model = _read(path)
    if model.missing and not (mass and model.rotors):
        cure = "; or give --mass, to go on without it" if model.rotors else ""
        raise InputError(
            f"it includes {listed(list(model.missing))}, whose mass counts. Put that model's folder beside "
            f"this one's, or in {resources.SEARCH_PATHS[0]}{cure}"
        )
    if model.has_wings and not without_wings:
        raise InputError(
            "it has wings (Gazebo's LiftDrag plug-in), and we fly only multirotors; "
            "--without-wings takes a VTOL as the multirotor that it is in a hover"
        )
    if arm and model.rotors:
        if not model.rotors_are_guessed:
            raise InputError("the model has the rotors' places; leave out --arm")
        model = model._replace(rotors=[], doubts=[one for one in model.doubts if "rotors." not in one.key])
    model = simplified(model)
    body = as_one_part(model.parts)
    if not (mass or body.mass > 0.0):
        raise InputError("it has no mass; give --mass")
    if not (arm or model.rotors or model.body_thrust):
        raise InputError("it has no motors or propellers; to take its body for that of a quad X, give --arm")
    doubts = list(dict.fromkeys([*model.doubts, *_left_out(model)]))
    if mass:  # which then is certain, but the same parts give the inertia
        doubts = [doubt._replace(key="inertia") if doubt.key == "mass" else doubt for doubt in doubts]

    # All that the model does not say is as for a quad of which only the mass and the size are known.
    size = max((float(np.linalg.norm(rotor.position - body.centre)) for rotor in model.rotors), default=arm)
    usual = draft_vehicle({"CA_ROTOR_COUNT": 4}, f"From the model {path.name}", mass or body.mass, size)
    figures = usual.figures | dict(_body_figures(body, mass))
    figures["rotors.curve"] = DraftFigure(0.0, "linear, as the model does not say; few real rotors are", True)
    figures |= _rotor_figures(model, body.centre, mass or body.mass)
    own = read_own_keys(model.own_keys)
    try:
        hinged = with_joints(usual._replace(figures=figures), model.rotors, apart=bool(own.hinges))
        return _marked(with_own_keys(hinged, own), doubts)
    except InputError as error:
        suspects = [text for key, text in doubts if key in ("mass", "rotors.positions", "rotors.hinge")]
        raise InputError(". Note that ".join([str(error), *suspects])) from None


def _read(path: Path) -> Multirotor:
    templates.require_expanded(path)
    try:
        root = read_xml(path)
        if root.tag in sdf.ROOTS:
            return sdf.read_sdf(root, path)
        if root.tag == "mujoco":
            return read_mjcf(path)
    except InputError:
        templates.require_expanded(path, wholly=True)
        raise
    if path.name == resources.CONFIG:
        raise InputError("the file that it names is not in its folder")
    raise InputError(f"its root is <{root.tag}>, and that of SDF, URDF or MJCF is <sdf>, <robot> or <mujoco>")


def _left_out(model: Multirotor) -> Iterator[Doubt]:
    if model.missing:
        yield Doubt("mass", f"{listed(list(model.missing))} is not on this computer, and is left out")
    if model.has_wings:
        yield Doubt("drag", "the wings' lift and drag are left out, so this holds only near a hover")


def _marked(draft: VehicleDraft, doubts: Sequence[Doubt]) -> VehicleDraft:
    """With each doubt above its key, or above the positions if the file has no such key."""
    figures = dict(draft.figures)
    for key, text in doubts:
        key = key if key in figures else "rotors.positions"
        figures[key] = DraftFigure(figures[key].value, f"{figures[key].origin}; {text}", True)
    return draft._replace(figures=figures)


def _body_figures(body: Part, mass: float | None) -> Iterator[tuple[str, DraftFigure]]:
    if not mass:
        yield "mass", DraftFigure(body.mass, "kg, of all of the model's parts")
    moments = np.diag(body.inertia).copy()
    if not moments.min() > 0.0:
        return
    product = np.abs(body.inertia - np.diag(moments)).max()
    most, others = moments.max(), moments.sum() - moments.max()
    is_too_flat = most > others * (1.0 + MEASURING_ERROR)
    doubts = {
        f"it leaves out a product of inertia of {product:.2g}": product > _SLIGHT_PRODUCT * moments.min(),
        f"those weigh {body.mass:.4g} kg": not math.isclose(mass or body.mass, body.mass, rel_tol=_ALIKE),
        f"no body has the model's {most:.3g}, which is cut back to the sum of the other two": is_too_flat,
    }
    if is_too_flat:
        moments[moments.argmax()] = others * (1.0 - 1e-4)  # so that it stays within after rounding
    said = "".join(f"; {doubt}" for doubt, applies in doubts.items() if applies)
    origin = f"kg m2, of all of the model's parts as one rigid body{said}"
    yield "inertia", DraftFigure(moments.tolist(), origin, bool(said))


def _rotor_figures(model: Multirotor, centre: Array, mass: float) -> Iterator[tuple[str, DraftFigure]]:
    rotors = model.rotors
    count = len(rotors) or _QUAD
    hover = mass * STANDARD_GRAVITY / count
    if rotors:
        if not LEAST_ROTORS <= count <= MOST_ROTORS:
            raise InputError(f"we fly {LEAST_ROTORS} to {MOST_ROTORS} rotors, and it has {count}")
        places = [((rotor.position - centre) * TO_FRD).round(6).tolist() for rotor in rotors]
        order = "in the model's order, which must be that of PX4's motors"
        yield "rotors.positions", DraftFigure(places, f"m forward, right and down, {order}")
        origin = "N m per N" if model.rotors_are_guessed else f"N m per N, {_FROM_MODEL}"
        yield "rotors.reaction", DraftFigure([rotor.reaction for rotor in rotors], origin)
        axes = np.array([rotor.axis * TO_FRD for rotor in rotors])
        if (np.hypot(*axes[:, :2].T) > -STRAIGHT * axes[:, 2]).any():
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
    if len(thrusts) == count:
        most = sum(thrusts) / count if _are_alike(thrusts) else thrusts
        yield "rotors.max_thrust", DraftFigure(most, f"N each, {_FROM_MODEL}")
    elif model.body_thrust:
        yield "rotors.max_thrust", DraftFigure(model.body_thrust / count, "N each: the model's, shared out")
    else:
        lift = float(np.mean([abs(rotor.axis[2]) for rotor in rotors] or 1.0))
        most = 2.0 * hover / max(lift, 0.1)
        yield "rotors.max_thrust", DraftFigure(most, "N each, for a hover at half thrust", True)
    if lags := [rotor.lag for rotor in rotors if rotor.lag is not None]:
        origin = f"s, {_FROM_MODEL}"
        if differ := not _are_alike(lags):
            origin = f"s, the mean of the model's {min(lags):.3g} to {max(lags):.3g}, since ours are alike"
        yield "rotors.lag", DraftFigure(sum(lags) / len(lags), origin, differ)
    if rotors and rotors[0].curve is not None:
        origin = (
            "the thrust goes with the speed squared: 1 if the throttle begins at rest, 0.7 with PX4's idle"
        )
        yield "rotors.curve", DraftFigure(rotors[0].curve, origin, True)
    if drag := sum(rotor.drag or 0.0 for rotor in rotors) * math.sqrt(hover):
        origin = f"N per (m/s)^2, matching the rotors' linear drag at {_MATCHED_SPEED:g} m/s"
        yield "drag", DraftFigure(drag / _MATCHED_SPEED, origin)


def _are_alike(values: Sequence[float]) -> bool:
    return math.isclose(min(values), max(values), rel_tol=_ALIKE)
