"""A vehicle file's `[servo]` or `[[hinges]]`, from the joints that tilt a model's rotors."""

import math
from collections.abc import Sequence

import numpy as np

from gacore.per_rotor import LEAST_ROTORS
from hil.errors import InputError
from hil.model_files.multirotor import STRAIGHT, TO_FRD, ModelRotor
from hil.parameters.layout import LayoutHinge
from hil.parameters.vehicle_draft import DraftFigure, VehicleDraft
from hil.parameters.vehicle_import import with_hinges, with_tilt

_FORWARD_HINGE = (0.0, -1.0, 0.0)
_REACHES = (180.0, *map(float, range(55, 0, -5)))
"""deg, to which a travel is cut in turn until the vehicle can fly in all of it."""
_FASTEST_SERVO = 20.0
"""rad/s. A joint's limit beyond that is no servo's."""
_ORIGIN = "from the model's joints"


def with_joints(level: VehicleDraft, rotors: Sequence[ModelRotor], apart: bool = False) -> VehicleDraft:
    """Each rotor has one hinge at most. `apart` keeps them off one `[servo]`. The result can fly."""
    hinges = _hinges(rotors)
    if not hinges:
        level.vehicle()
        return level
    causes: list[InputError] = []
    if not apart and len(rotors) > LEAST_ROTORS and all(hinge.axis == _FORWARD_HINGE for hinge in hinges):
        try:
            return _with_rates(_on_one_servo(level, rotors, hinges), rotors, hinges)
        except InputError as error:  # it may still fly if they move apart
            causes.append(error)
    for reach in _REACHES:
        try:
            return _with_rates(_on_their_own_servos(level, hinges, reach, causes), rotors, hinges)
        except InputError as error:
            causes.append(error)
    raise causes[0]


def _with_rates(draft: VehicleDraft, rotors: Sequence[ModelRotor], hinges: list[LayoutHinge]) -> VehicleDraft:
    if "servo.max_rate" in draft.figures:
        tables = {"servo": [index for hinge in hinges for index in hinge.rotors]}
    else:
        tables = {f"hinges.{number}": hinge.rotors for number, hinge in enumerate(hinges, 1)}
    for table, carried in tables.items():
        rate = min(rotors[index].hinges[0].max_rate or math.inf for index in carried)
        if rate <= _FASTEST_SERVO:
            draft.figures[f"{table}.max_rate"] = DraftFigure(rate, "rad/s, the limit of the model's joint")
    return draft


def _on_one_servo(
    level: VehicleDraft, rotors: Sequence[ModelRotor], hinges: list[LayoutHinge]
) -> VehicleDraft:
    shared = max(hinge.travel_deg[0] for hinge in hinges), min(hinge.travel_deg[1] for hinge in hinges)
    if not any(shared):
        raise InputError("the hinges share no travel from zero, the tilt at which PX4 hovers")
    servos = len({hinge.servo for rotor in rotors for hinge in rotor.hinges})
    origin = "from the limits of the model's hinges"
    origin += f", whose {servos} servos are taken to move as one" if servos > 1 else ""
    tilting = DraftFigure([bool(rotor.hinges) for rotor in rotors], "from the model")
    return with_tilt(level, tilting, DraftFigure(shared, origin))


def _on_their_own_servos(
    level: VehicleDraft, hinges: list[LayoutHinge], reach: float, causes: list[InputError]
) -> VehicleDraft:
    """No further than `reach` (deg). The last of the `causes` says why it cannot fly beyond."""
    travels = [(max(hinge.travel_deg[0], -reach), min(hinge.travel_deg[1], reach)) for hinge in hinges]
    cut = [hinge._replace(travel_deg=travel) for hinge, travel in zip(hinges, travels, strict=True)]
    draft = with_hinges(level, cut, _ORIGIN)
    for number, (hinge, travel) in enumerate(zip(hinges, travels, strict=True), 1):
        if travel != hinge.travel_deg:
            origin = f"{_ORIGIN}, cut to {reach:g} deg; beyond that, {causes[-1]}"
            draft.figures[f"hinges.{number}.travel_deg"] = DraftFigure(travel, origin, True)
    return draft


def _hinges(rotors: Sequence[ModelRotor]) -> list[LayoutHinge]:
    """One for each servo and axis, in our axes. Each travel includes zero, at which the model is drawn."""
    found: dict[tuple[object, ...], LayoutHinge] = {}
    for index, rotor in enumerate(rotors):
        for hinge in rotor.hinges:
            axis = hinge.axis * TO_FRD
            ends = np.clip(np.degrees(hinge.travel), (-180.0, 0.0), (0.0, 180.0)).round(2)
            if math.hypot(axis[0], axis[2]) < STRAIGHT:
                axis, ends = np.array(_FORWARD_HINGE), ends * -np.sign(axis[1])
            x, y, z = (axis.round(5) + 0.0).tolist()
            least, most = sorted((ends + 0.0).tolist())
            servo = (hinge.servo or hinge.name, *hinge.axis.round(2).tolist())
            found.setdefault(servo, LayoutHinge((x, y, z), (least, most), [])).rotors.append(index)
    return list(found.values())
