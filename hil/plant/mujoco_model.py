"""A vehicle as a MuJoCo model (MJCF). docs/plant.md says what an edited one must keep.

MuJoCo's axes are north, west and up, and the fuselage's are forward, left and up.
"""

from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from gacore.airframe_model import AirframeModel
from gacore.geometry import FIXED
from hil.plant.fuselage import TO_FLU, Lump, fuselage_beside

TIME_STEP = 0.002
FUSELAGE, IMU = "fuselage", "imu"
TO_MUJOCO = TO_FLU
"""Turns our axes into MuJoCo's, and back."""
_MOUNTS_SHARE = 0.2
"""Of the least moment of inertia, and at most of the mass."""


def model_text(airframe: AirframeModel) -> str:
    """With the mounts level, all the bodies together have the airframe's mass, centre and inertia."""
    body, geometry = airframe.body, airframe.geometry
    hubs = np.array(geometry.positions) * TO_MUJOCO
    arm = float(np.linalg.norm(hubs, axis=1).max())
    mount_mass = _MOUNTS_SHARE * min(min(body.inertia) / float(np.sum(hubs**2)), body.mass / len(hubs))
    mount_inertia = mount_mass * (0.1 * arm) ** 2

    root = ElementTree.Element("mujoco", model="vehicle")
    _add(root, "compiler", angle="radian")
    _add(root, "option", timestep=TIME_STEP, integrator="RK4", gravity=(0.0, 0.0, -body.gravity))
    world = _add(root, "worldbody")
    _add(world, "geom", name="ground", type="plane", size=(0, 0, 1), contype=0, friction=0.8)
    fuselage = _add(world, "body", name=FUSELAGE)
    _add(fuselage, "freejoint")
    rest = fuselage_beside([Lump(mount_mass, hub, mount_inertia) for hub in hubs], body)
    moments = rest.inertia[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)]
    _add(fuselage, "inertial", pos=rest.centre, mass=rest.mass, fullinertia=moments)
    _add(fuselage, "site", name=IMU)
    _add(fuselage, "geom", type="box", size=(arm / 4, arm / 4, arm / 20), contype=0, conaffinity=0)
    actuators, foot = _add(root, "actuator"), arm / 10.0
    for number, (hub, rotor) in enumerate(zip(hubs, geometry.rotors, strict=True), 1):
        _add(fuselage, "geom", name=f"foot{number}", size=foot, pos=(*hub[:2], foot), conaffinity=0)
        mount = _add(fuselage, "body", name=f"mount{number}", pos=hub)
        _add(mount, "inertial", pos=(0, 0, 0), mass=mount_mass, diaginertia=[mount_inertia] * 3)
        _add(
            mount,
            "site",
            name=f"rotor{number}",
            type="cylinder",
            size=(arm / 2, arm / 100),
            zaxis=np.array(rotor.axis) * -TO_MUJOCO,
        )
        lag = {"dyntype": "filter", "dynprm": geometry.lag} if geometry.lag > TIME_STEP else {}
        name = f"rotor{number}"
        _add(actuators, "general", name=name, site=name, gear=(0, 0, 1, 0, 0, -rotor.reaction), **lag)
        if rotor.hinge != FIXED:
            hinge = geometry.hinges[rotor.hinge]
            servo = hinge.servo
            # The armature is the servo's gearing, which makes it stiff against the fuselage's turns.
            name, inertia = f"tilt{number}", body.inertia.e31 + mount_inertia
            travel = (servo.min_angle, servo.max_angle)
            _add(
                mount,
                "joint",
                name=name,
                axis=np.array(hinge.plane) * TO_MUJOCO,
                range=travel,
                armature=body.inertia.e31,
            )
            stiffness, damping = inertia * servo.frequency**2, 2.0 * inertia * servo.damping * servo.frequency
            _add(actuators, "position", name=name, joint=name, kp=stiffness, kv=damping)
    _add(_add(root, "sensor"), "accelerometer", name=IMU, site=IMU)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    def text(value: object) -> str:
        if isinstance(value, str):
            return value
        numbers: Iterable[Any] = value if isinstance(value, Iterable) else [value]
        return " ".join(f"{number if abs(number) > 1e-18 else 0:.10g}" for number in numbers)

    return ElementTree.SubElement(parent, tag, {name: text(value) for name, value in attributes.items()})
