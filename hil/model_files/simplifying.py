"""Brings a model to what a vehicle file can say. Each step leaves a doubt where it changes something."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from gacore.per_rotor import MOST_ROTORS
from hil.model_files.multirotor import (
    STRAIGHT,
    UP,
    Array,
    Doubt,
    ModelHinge,
    ModelRotor,
    Multirotor,
    are_parallel,
    listed,
    unit,
)
from hil.model_files.propellers import ALTERNATING, alternating_turns, usual_reaction

_SLIGHT_MISS = 0.002
"""m by which two lines may miss each other without remark."""
_LEAST_TRAVEL = math.radians(2.0)
"""Modellers lock a joint by giving it less."""
_COAXIAL_MISS = 0.02
"""m."""
_LEAST_LIFT = 0.1
"""The share of its thrust with which a rotor must lift, or it is a pusher."""
_QUAD = 4


def simplified(model: Multirotor) -> Multirotor:
    """Upright, and with each rotor on one hinge at most, at the point through which its thrust passes."""
    if not model.rotors:
        return model
    for step in (_upright, _with_single_hinges, _without_pushers, _with_reactions, _with_pairs_as_one):
        model = step(model)
    return _at_the_pivots(model)


def _with(model: Multirotor, rotors: list[ModelRotor], key: str, text: str) -> Multirotor:
    return model._replace(rotors=rotors, doubts=[*model.doubts, Doubt(key, text)])


def _upright(model: Multirotor) -> Multirotor:
    """CAD programs have y up, and flight dynamics has z down."""
    thrust = np.mean([rotor.axis for rotor in model.rotors], axis=0)
    along = int(np.abs(thrust).argmax())
    up = np.eye(3)[along] * np.sign(thrust[along])
    if abs(thrust[along]) < 0.8 or up[2] > 0.0:
        return model
    pose = np.eye(4)
    rotation = np.cross(up, UP) * math.pi / 2.0 if along < 2 else np.array([math.pi, 0.0, 0.0])
    turn = pose[:3, :3] = Rotation.from_rotvec(rotation).as_matrix()
    rotors = [
        rotor._replace(
            position=turn @ rotor.position,
            axis=turn @ rotor.axis,
            hinges=tuple(one._replace(point=turn @ one.point, axis=turn @ one.axis) for one in rotor.hinges),
        )
        for rotor in model.rotors
    ]
    text = f"its rotors push along {'-' * int(up.sum() < 0.0)}{'xyz'[along]}, which is taken as up"
    model = model._replace(parts=[part.moved(pose) for part in model.parts])
    return _with(model, rotors, "rotors.positions", text)


def _with_single_hinges(model: Multirotor) -> Multirotor:
    """Of hinges in series, the outermost is kept, or the one that a servo drives."""
    rotors, locked = [], set()
    for rotor in model.rotors:
        moving = [hinge for hinge in rotor.hinges if hinge.travel[1] - hinge.travel[0] > _LEAST_TRAVEL]
        while moving and are_parallel(moving[0].axis, rotor.axis) and _miss(rotor, moving[0]) < _SLIGHT_MISS:
            del moving[0]  # it only spins the rotor
        tilting = [hinge for hinge in moving if not are_parallel(hinge.axis, rotor.axis)]
        kept = sorted(tilting, key=lambda hinge: hinge.servo is None)[:1]
        locked |= {hinge.name for hinge in moving if not any(hinge is one for one in kept)}
        rotors.append(rotor._replace(hinges=tuple(kept)))
    if free := sorted({hinge.name for rotor in rotors for hinge in rotor.hinges if hinge.servo is None}):
        text = f"nothing in the model drives {listed(free)}, which is taken to have a servo"
        model = _with(model, rotors, "rotors.hinge", text)
    if not locked:
        return model._replace(rotors=rotors)
    text = f"{listed(sorted(locked))} is taken as locked: we fly a rotor on one hinge, which must tilt it"
    return _with(model, rotors, "rotors.hinge", text)


def _without_pushers(model: Multirotor) -> Multirotor:
    """We fly a rotor that gives no lift only as one of six or more that can push every way."""
    lifting = [rotor for rotor in model.rotors if abs(rotor.axis[2]) >= _LEAST_LIFT]
    effects = [
        np.r_[one.axis, np.cross(one.position, one.axis) - one.reaction * one.axis] for one in model.rotors
    ]
    pushes_every_way = np.linalg.matrix_rank(effects, tol=1e-3) == 6 and not any(
        r.hinges for r in model.rotors
    )
    if pushes_every_way or not (3 if model.has_wings else _QUAD) <= len(lifting) < len(model.rotors):
        return model
    text = f"{len(model.rotors) - len(lifting)} of its rotors give no lift, and are left out"
    return _with(model, lifting, "rotors.positions", text)


def _with_reactions(model: Multirotor) -> Multirotor:
    """Some models leave the rotors' torques to a program."""
    rotors = model.rotors
    if any(rotor.reaction or rotor.hinges or not are_parallel(rotor.axis, UP) for rotor in rotors):
        return model
    size, turns = usual_reaction(rotors), alternating_turns(rotors)
    rotors = [rotor._replace(reaction=size * turn) for rotor, turn in zip(rotors, turns, strict=True)]
    return _with(model, rotors, "rotors.reaction", f"{ALTERNATING}, at a size usual for the arms")


def _with_pairs_as_one(model: Multirotor) -> Multirotor:
    """Only where there are too many rotors otherwise."""
    if len(model.rotors) <= MOST_ROTORS:
        return model
    rotors = dict(enumerate(model.rotors))
    for first, second in _coaxial_pairs(model.rotors):
        one, other = rotors[first], rotors.pop(second)
        thrusts = one.max_thrust or 1.0, other.max_thrust or 1.0
        rotors[first] = one._replace(
            position=np.average([one.position, other.position], axis=0, weights=thrusts),
            reaction=float(np.average([one.reaction, other.reaction], weights=thrusts)),
            max_thrust=one.max_thrust and other.max_thrust and sum(thrusts),
            drag=one.drag and other.drag and (one.drag + other.drag) / math.sqrt(2.0),
        )
    if len(rotors) == len(model.rotors):
        return model
    text = f"we fly {MOST_ROTORS} rotors at most, so each coaxial pair is taken as one"
    return _with(model, list(rotors.values()), "rotors.positions", text)


def _coaxial_pairs(rotors: list[ModelRotor]) -> Iterator[tuple[int, int]]:
    paired: set[int] = set()
    for (first, one), (second, other) in combinations(enumerate(rotors), 2):
        beside = np.linalg.norm(np.cross(one.position - other.position, one.axis))
        is_alike = np.linalg.norm(one.axis - other.axis) < STRAIGHT and beside < _COAXIAL_MISS
        on_one_hinge = [hinge.name for hinge in one.hinges] == [hinge.name for hinge in other.hinges]
        if is_alike and on_one_hinge and not paired & {first, second}:
            paired |= {first, second}
            yield first, second


def _at_the_pivots(model: Multirotor) -> Multirotor:
    """Each thrust keeps its line at zero tilt, and turns about the point of that line nearest its hinge."""
    rotors = [
        rotor._replace(position=_pivot(rotor, rotor.hinges[0])) if rotor.hinges else rotor
        for rotor in model.rotors
    ]
    miss = max((_miss(rotor, hinge) for rotor in rotors for hinge in rotor.hinges), default=0.0)
    if miss <= _SLIGHT_MISS:
        return model._replace(rotors=rotors)
    text = f"a rotor's thrust misses its hinge by {1000.0 * miss:.0f} mm, and is taken to pass through it"
    return _with(model, rotors, "rotors.positions", text)


def _pivot(rotor: ModelRotor, hinge: ModelHinge) -> Array:
    across = unit(rotor.axis - hinge.axis * (rotor.axis @ hinge.axis))
    return np.asarray(
        rotor.position + rotor.axis * ((hinge.point - rotor.position) @ across) / (rotor.axis @ across)
    )


def _miss(rotor: ModelRotor, hinge: ModelHinge) -> float:
    """From the rotor's position to the hinge's line."""
    return float(np.linalg.norm(rotor.position - hinge.nearest_to(rotor.position)))
