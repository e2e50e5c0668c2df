"""Reads MJCF, through MuJoCo's own compiler. A rotor is an actuator that pushes a site or a free body."""

import math
import os
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.model_files.elements import read_xml
from hil.model_files.link_tree import Joint, Link, LinkTree
from hil.model_files.multirotor import (
    UP,
    Array,
    Doubt,
    ModelHinge,
    ModelRotor,
    Multirotor,
    Part,
    are_parallel,
)
from hil.model_files.propellers import with_propellers


def read_mjcf(path: Path) -> Multirotor:
    if find_spec("mujoco") is None:
        raise InputError("reading MJCF needs the extra `mujoco`: pip install 'ga-hil[mujoco]'")
    import mujoco

    _require_no_loop(path, path.parent, ())
    try:
        model = mujoco.MjModel.from_xml_path(str(path))
    except (ValueError, mujoco.FatalError) as error:
        raise InputError(f"MuJoCo cannot load it: {' '.join(str(error).split())}") from None
    pushed = {actuator: body for actuator in range(model.nu) if (body := _pushed_body(model, actuator))}
    # Without such actuators, it is the tree with the most bodies.
    roots = model.body_rootid[list(pushed.values()) or slice(1, None)].tolist()
    if not roots:
        raise InputError("it has no body")
    fuselage = max(roots, key=roots.count)
    data = _at_the_origin(model, fuselage)
    tree = _link_tree(model, data, fuselage)
    bodies = {actuator: body for actuator, body in pushed.items() if model.body_rootid[body] == fuselage}
    rotors = [_rotor(model, data, actuator, tree, body) for actuator, body in bodies.items()]
    doubts = tree.doubts([_name(model, body) for body in bodies.values()])
    if len(bodies) < len(pushed):
        doubts.append(Doubt("mass", f"of several vehicles, {_name(model, fuselage)!r} is taken"))
    found = Multirotor(tree.parts(), rotors, doubts)
    if any(not np.allclose(rotor.position, rotors[0].position) for rotor in rotors):
        return found
    # They push the body as a whole, and other actuators give the torques.
    lifts = (rotor.max_thrust for rotor in rotors if are_parallel(rotor.axis, UP))
    return with_propellers(found._replace(rotors=[], body_thrust=next(lifts, None)), tree)


def _require_no_loop(path: Path, folder: Path, above: tuple[Path, ...]) -> None:
    """MuJoCo reads a model that is its own asset until its stack overflows. `folder` is the main file's."""
    if not os.path.isfile(path):
        return
    if path.resolve() in above:
        raise InputError(f"{path.name} includes itself, or names itself as a model asset")
    if path.suffix in (".mjb", ".mjz") or path.suffix.startswith(".usd"):
        return
    for element in read_xml(path).iter():
        if element.tag in ("model", "include") and (name := element.get("file")):
            for other in {folder / name, path.parent / name}:
                inner = other.parent if element.tag == "model" else folder
                _require_no_loop(other, inner, (*above, path.resolve()))


def _pushed_body(model: Any, actuator: int) -> int:
    """The body on which an actuator puts a force, or 0, which is the world."""
    import mujoco

    target, kind = model.actuator_trnid[actuator, 0], mujoco.mjtTrn(model.actuator_trntype[actuator])
    if not model.actuator_gear[actuator, :3].any():
        return 0
    if kind == mujoco.mjtTrn.mjTRN_SITE:
        return int(model.site_bodyid[target])
    on_joint = kind in (mujoco.mjtTrn.mjTRN_JOINT, mujoco.mjtTrn.mjTRN_JOINTINPARENT)
    is_free = on_joint and model.jnt_type[target] == mujoco.mjtJoint.mjJNT_FREE
    return int(model.jnt_bodyid[target]) if is_free else 0


def _at_the_origin(model: Any, fuselage: int) -> Any:
    """The model's data with the fuselage there, so that the world's axes are its own."""
    import mujoco

    model.body_pos[fuselage] = 0.0
    model.body_quat[fuselage] = (1.0, 0.0, 0.0, 0.0)
    data = mujoco.MjData(model)
    for joint in np.flatnonzero(
        (model.jnt_type == mujoco.mjtJoint.mjJNT_FREE) & (model.jnt_bodyid == fuselage)
    ):
        start = model.jnt_qposadr[joint]
        data.qpos[start : start + 7] = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    mujoco.mj_kinematics(model, data)
    return data


def _name(model: Any, body: int) -> str:
    return str(model.body(body).name or f"body {body}")


def _pose(position: Array, axes: Array) -> Array:
    return np.vstack([np.column_stack([axes.reshape(3, 3), position]), (0.0, 0.0, 0.0, 1.0)])


def _link_tree(model: Any, data: Any, fuselage: int) -> LinkTree:
    import mujoco

    links, joints = {}, []
    for body in np.flatnonzero(model.body_rootid == fuselage).tolist():
        name = _name(model, body)
        part = Part(float(model.body_mass[body]), np.zeros(3), np.diag(model.body_inertia[body]))
        part = part.moved(_pose(data.xipos[body], data.ximat[body]))
        links[name] = Link(_pose(data.xpos[body], data.xmat[body]), part)
        own = np.flatnonzero(model.jnt_bodyid == body)[::-1].tolist()
        turning = [joint for joint in own if model.jnt_type[joint] == mujoco.mjtJoint.mjJNT_HINGE]
        hinges = tuple(_hinge(model, data, joint) for joint in turning)
        joints.append(Joint(name, _name(model, model.body_parentid[body]), name, hinges, own != turning))
    return LinkTree(links, joints)


def _hinge(model: Any, data: Any, joint: int) -> ModelHinge:
    import mujoco

    name = model.joint(joint).name or f"joint {joint}"
    lower, upper = model.jnt_range[joint] if model.jnt_limited[joint] else (-math.inf, math.inf)
    rest = model.qpos0[model.jnt_qposadr[joint]]
    drives = (model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT) & (model.actuator_trnid[:, 0] == joint)
    travel, servo = (lower - rest, upper - rest), name if drives.any() else None
    return ModelHinge(name, data.xanchor[joint].copy(), data.xaxis[joint].copy(), travel, servo=servo)


def _rotor(model: Any, data: Any, actuator: int, tree: LinkTree, body: int) -> ModelRotor:
    import mujoco

    position, axes = data.xpos[body], data.xmat[body]
    if model.actuator_trntype[actuator] == mujoco.mjtTrn.mjTRN_SITE:
        site, reference = model.actuator_trnid[actuator]
        position, axes = data.site_xpos[site], data.site_xmat[site if reference < 0 else reference]
    force, torque = model.actuator_gear[actuator].reshape(2, 3) @ axes.reshape(3, 3).T
    scale = float(np.linalg.norm(force))
    least, most = _force_range(model, actuator)
    if most <= 0.0 or (-least > most and force[2] < 0.0):
        force, torque, least, most = -force, -torque, -most, -least  # it lifts with a negative force
    if most <= 0.0:
        raise InputError(f"actuator {actuator + 1} gives no force at rest, so it is no rotor")
    filters = (mujoco.mjtDyn.mjDYN_FILTER, mujoco.mjtDyn.mjDYN_FILTEREXACT)
    return ModelRotor(
        position=position + np.cross(force, torque) / scale**2,  # a torque across the force is a lever's
        axis=force / scale,
        reaction=-float(torque @ force) / scale**2,
        max_thrust=most * scale if most < math.inf else None,
        lag=float(model.actuator_dynprm[actuator, 0])
        if mujoco.mjtDyn(model.actuator_dyntype[actuator]) in filters
        else None,
        hinges=tree.hinges_above(_name(model, body)),
        reverse_share=max(-least, 0.0) / most if -math.inf < least and most < math.inf else 0.0,
    )


def _force_range(model: Any, actuator: int) -> tuple[float, float]:
    """At rest and before the gear. MuJoCo's force is `gain * (activation or control) + bias`."""
    import mujoco

    dynamics = mujoco.mjtDyn(model.actuator_dyntype[actuator]).name.removeprefix("mjDYN_").lower()
    gain_type = mujoco.mjtGain(model.actuator_gaintype[actuator]).name.removeprefix("mjGAIN_").lower()
    bias_type = mujoco.mjtBias(model.actuator_biastype[actuator]).name.removeprefix("mjBIAS_").lower()
    ends = np.array([-math.inf, math.inf])
    if (
        dynamics not in ("none", "filter", "filterexact", "integrator")
        or gain_type not in ("fixed", "affine")
        or bias_type not in ("none", "affine")
        or model.actuator_plugin[actuator] >= 0
    ):  # a program's own code gives the force, so only its limits are known
        ends = model.actuator_forcerange[actuator] if model.actuator_forcelimited[actuator] else ends
        return float(ends[0]), float(ends[1])
    if model.actuator_ctrllimited[actuator] and dynamics != "integrator":  # whose control is a rate
        ends = model.actuator_ctrlrange[actuator]
    if model.actuator_actlimited[actuator]:
        ends = ends.clip(*model.actuator_actrange[actuator])
    gain = model.actuator_gainprm[actuator, 0]
    ends = np.sort(ends * gain) if gain else np.zeros(2)
    if bias_type == "affine":
        ends = ends + model.actuator_biasprm[actuator, 0]
    if model.actuator_forcelimited[actuator]:
        ends = ends.clip(*model.actuator_forcerange[actuator])
    return float(ends[0]), float(ends[1])
