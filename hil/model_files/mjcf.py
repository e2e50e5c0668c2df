"""Reads MJCF, through MuJoCo's own compiler. A rotor is an actuator that pushes a site."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.model_files.multirotor import ModelHinge, ModelRotor, Multirotor, Part


def read_mjcf(path: Path) -> Multirotor:
    if find_spec("mujoco") is None:
        raise InputError("reading MJCF needs the extra `mujoco`: pip install 'ga-hil[mujoco]'")
    import mujoco

    try:
        model = mujoco.MjModel.from_xml_path(str(path))
    except ValueError as error:
        raise InputError(f"MuJoCo cannot load it: {' '.join(str(error).split())}") from None
    on_sites = np.flatnonzero(model.actuator_trntype == mujoco.mjtTrn.mjTRN_SITE)
    pushing = [int(actuator) for actuator in on_sites if model.actuator_gear[actuator, :3].any()]
    roots = {model.body_rootid[model.site_bodyid[model.actuator_trnid[one, 0]]] for one in pushing}
    if len(roots) != 1:
        raise InputError(f"one body tree must have actuators that push its sites, and {len(roots)} have")
    fuselage = roots.pop()

    # With the fuselage at the origin, the world's axes are its own.
    model.body_pos[fuselage] = 0.0
    model.body_quat[fuselage] = (1.0, 0.0, 0.0, 0.0)
    data = mujoco.MjData(model)
    for joint in np.flatnonzero(
        (model.jnt_type == mujoco.mjtJoint.mjJNT_FREE) & (model.jnt_bodyid == fuselage)
    ):
        start = model.jnt_qposadr[joint]
        data.qpos[start : start + 7] = (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)
    mujoco.mj_kinematics(model, data)

    parts = [_part(model, data, int(body)) for body in np.flatnonzero(model.body_rootid == fuselage)]
    rotors = [_rotor(model, data, actuator) for actuator in pushing]
    if len(rotors) == 1 and len(on_sites) > 1:  # the others give the torques
        return Multirotor(parts, [], body_thrust=rotors[0].max_thrust)
    return Multirotor(parts, rotors)


def _part(model: Any, data: Any, body: int) -> Part:
    axes = data.ximat[body].reshape(3, 3)
    inertia = axes @ np.diag(model.body_inertia[body]) @ axes.T
    return Part(float(model.body_mass[body]), data.xipos[body].copy(), inertia)


def _rotor(model: Any, data: Any, actuator: int) -> ModelRotor:
    import mujoco

    site = model.actuator_trnid[actuator, 0]
    axes = data.site_xmat[site].reshape(3, 3)
    force, torque = model.actuator_gear[actuator].reshape(2, 3) @ axes.T
    scale = float(np.linalg.norm(force))
    if np.linalg.norm(np.cross(force, torque)) > 1e-6 * scale**2:
        raise InputError(
            f"the gear of actuator {actuator + 1} has a torque across its force, which no rotor has"
        )
    least, most = _force_range(model, actuator)
    if most <= 0.0 or (-least > most and force[2] < 0.0):  # it lifts with a negative force
        force, torque, least, most = -force, -torque, -most, -least
    if most <= 0.0:
        raise InputError(f"actuator {actuator + 1} gives no force at rest, so it is no rotor")
    filters = (mujoco.mjtDyn.mjDYN_FILTER, mujoco.mjtDyn.mjDYN_FILTEREXACT)
    return ModelRotor(
        position=data.site_xpos[site].copy(),
        axis=force / scale,
        reaction=-float(torque @ force) / scale**2,
        max_thrust=most * scale if most < math.inf else None,
        lag=float(model.actuator_dynprm[actuator, 0])
        if mujoco.mjtDyn(model.actuator_dyntype[actuator]) in filters
        else None,
        hinges=tuple(_hinges_above(model, data, model.site_bodyid[site])),
        reverse_share=max(-least, 0.0) / most if -math.inf < least and most < math.inf else 0.0,
    )


def _force_range(model: Any, actuator: int) -> tuple[float, float]:
    """At rest and before the gear. MuJoCo's force is `gain * (activation or control) + bias`."""
    import mujoco

    dynamics = mujoco.mjtDyn(model.actuator_dyntype[actuator]).name.removeprefix("mjDYN_").lower()
    gain_type = mujoco.mjtGain(model.actuator_gaintype[actuator]).name.removeprefix("mjGAIN_").lower()
    bias_type = mujoco.mjtBias(model.actuator_biastype[actuator]).name.removeprefix("mjBIAS_").lower()
    for key, kind, known in (
        ("dyntype", dynamics, ("none", "filter", "filterexact", "integrator")),
        ("gaintype", gain_type, ("fixed", "affine")),
        ("biastype", bias_type, ("none", "affine")),
    ):
        if kind not in known:
            raise InputError(f'actuator {actuator + 1} has the {key} "{kind}", whose thrust we cannot tell')
    if model.actuator_plugin[actuator] >= 0 or model.actuator_trnid[actuator, 1] >= 0:
        raise InputError(f"actuator {actuator + 1} has a plug-in or a refsite, so we cannot tell its thrust")

    ends = np.array([-math.inf, math.inf])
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


def _hinges_above(model: Any, data: Any, body: int) -> Iterator[ModelHinge]:
    import mujoco

    while body != model.body_rootid[body]:
        for joint in np.flatnonzero(model.jnt_bodyid == body):
            if model.jnt_type[joint] != mujoco.mjtJoint.mjJNT_HINGE:
                raise InputError("a rotor hangs on a ball or a slide, and we know only hinges")
            lower, upper = model.jnt_range[joint] if model.jnt_limited[joint] else (-math.inf, math.inf)
            rest = model.qpos0[model.jnt_qposadr[joint]]
            yield ModelHinge(
                data.xanchor[joint].copy(), data.xaxis[joint].copy(), (lower - rest, upper - rest)
            )
        body = model.body_parentid[body]
