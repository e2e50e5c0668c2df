"""The changes of parameters that are right only if the vehicle itself was changed."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from hil.parameters.output_roles import Duty, mixed_outputs, role_of, rotors_of
from hil.parameters.px4_tilts import WITH_TILT_SERVOS
from hil.px4.allocator import motor_effects
from hil.px4.outputs import MOTORS, Output
from hil.px4.parameters import Value

_WIDEST_SHIFT = math.radians(40.0)
"""Of a rotor's bearing. PX4's generic shapes differ from real frames by less, two motor orders by more."""
_SAME_BEARING = math.radians(10.0)
_WIDEST_TURN = math.radians(60.0)
"""Of a rotor's thrust."""
_NO_YAW = 1e-4
_AIRFRAME_FAMILY = 1000
"""SYS_AUTOSTART's thousands give the number and layout of the rotors."""
_PLACES = ("front", "front right", "right", "back right", "back", "back left", "left", "front left")


def rewirings(before: Mapping[str, Value], after: Mapping[str, Value], rotors: list[Output]) -> list[str]:
    """Each way in which `after` describes another vehicle. The `rotors` are the outputs that fly it now."""
    counts = len(rotors_of(before)), len(rotors_of(after))
    if counts[0] != counts[1]:
        return [f"the board flies {counts[0]} rotors, and would be told of {counts[1]}"]
    return [
        *_other_airframe(before, after),
        *_moved_rotors(before, after, rotors),
        *_lost_servos(before, after),
    ]


def _other_airframe(before: Mapping[str, Value], after: Mapping[str, Value]) -> Iterator[str]:
    old, new = (int(parameters.get("SYS_AUTOSTART", 0)) for parameters in (before, after))
    if old // _AIRFRAME_FAMILY != new // _AIRFRAME_FAMILY:
        yield f"SYS_AUTOSTART would go from {old} to {new}, which brings other rotors at the next boot"
    if after.get("SYS_AUTOCONFIG") and not before.get("SYS_AUTOCONFIG"):
        yield "SYS_AUTOCONFIG would reset the rotors and outputs at the next boot"
    old, new = (int(parameters.get("CA_AIRFRAME", 0)) for parameters in (before, after))
    if old != new and not {old, new} <= {0, *WITH_TILT_SERVOS}:
        yield f"CA_AIRFRAME would go from {old} to {new}, another kind of vehicle"


def _moved_rotors(before: Mapping[str, Value], after: Mapping[str, Value], rotors: list[Output]) -> list[str]:
    old_effects, new_effects = motor_effects(before).T, motor_effects(after).T
    found = []
    for output in rotors:
        role = role_of(output, after)
        if role.duty is not Duty.ROTOR:
            found.append(f"{output} drives {role_of(output, before).name}, and would drive {role.name}")
            continue
        old = old_effects[MOTORS.index(int(before[str(output)]))]
        new = new_effects[MOTORS.index(int(after[str(output)]))]
        shift = _angle(old[:2], new[:2])
        nearest = min(_angle(new[:2], old_effects[rotor][:2]) for rotor in rotors_of(before))
        if _angle(old[3:], new[3:]) > _WIDEST_TURN:
            found.append(f"the rotor on {output} would be taken to push another way")
        elif shift > min(_WIDEST_SHIFT, nearest + _SAME_BEARING):
            found.append(f"the rotor on {output} is at the {_place(old)}, and would be at the {_place(new)}")
        elif old[2] * new[2] < 0.0 and min(abs(old[2]), abs(new[2])) > _NO_YAW:
            found.append(f"the rotor on {output} would be taken to turn the other way")
    return found


def _lost_servos(before: Mapping[str, Value], after: Mapping[str, Value]) -> Iterator[str]:
    """A servo that has moved to another output is not lost."""
    steering = [output for output in mixed_outputs(before) if role_of(output, before).duty is Duty.STEERING]
    driven = [
        output for output in mixed_outputs(after) if role_of(output, after).duty in (Duty.STEERING, Duty.TILT)
    ]
    if len(driven) < len(steering):
        for output in steering:
            if output not in driven:
                yield f"{output} drives {role_of(output, before).name}, which PX4 flies with and would lose"


def _angle(old: NDArray[np.float64], new: NDArray[np.float64]) -> float:
    """Zero if there was no direction to keep, and a half turn if none is left."""
    if not old.any():
        return 0.0
    lengths = float(np.linalg.norm(old) * np.linalg.norm(new))
    return math.acos(max(-1.0, min(float(old @ new) / lengths, 1.0))) if lengths else math.pi


def _place(effects: NDArray[np.float64]) -> str:
    """A rotor at the front pitches up, and one on the right rolls left."""
    roll, pitch = effects[:2]
    return _PLACES[round(math.atan2(-roll, pitch) / math.tau * len(_PLACES)) % len(_PLACES)]
