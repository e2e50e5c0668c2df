"""A vehicle as an SDF model, with the names and topics that PX4's bridge to Gazebo expects.

The model's axes are forward, left and up, and its origin is the centre of gravity.
"""

import json
import math
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Comment, Element, SubElement

import numpy as np
from numpy.typing import NDArray

from gacore import Servo
from gacore.geometry import FIXED, MountedRotor
from gacore.servo import servo_lag
from hil.gazebo import sdf
from hil.gazebo.motors import TOP_SPEED, Motor, Propeller, motors_of
from hil.plant.fuselage import TO_FLU, Lump, fuselage_beside
from hil.plant.sensors import STEP
from hil.scenario import Vehicle
from hil.scenario.world import Sensors

Array = NDArray[np.float64]

FUSELAGE = "base_link"
SPEEDS_TOPIC = "command/motor_speed"
MATCHED_SPEED = 5.0
"""m/s at which the rotors' linear drag in Gazebo equals the vehicle file's quadratic one."""
_MOUNT_SHARE = 0.005
"""Of the least moment of inertia, for each mount about its hinge."""
_PROPELLER_SHARE = 1e-5
"""Likewise. The vehicle file knows no torque from spinning a rotor up."""
_SLOWDOWN = 50
"""The joints turn this much slower than the rotors, so that a step of the physics resolves them."""
_SLOW_RATE = 50
"""Hz, of the compass and the barometer."""
_GPS_RATE = 125
"""Hz. PX4's bridge calls each fix good to 0.9 m only, so it takes many to hold the estimate."""
_SHORTEST_LAG = 1e-6
"""Seconds. The plug-in divides by it."""
_IN_THE_JOINT = ("axis", "travel_deg", "max_rate")
"""Of a servo's keys."""


def model_text(vehicle: Vehicle, name: str, sensors: Sensors) -> str:
    """With the hinges at zero, all the links together have the vehicle's mass, centre and inertia."""
    root = sdf.document()
    model = sdf.add(root, "model", name=name)
    fuselage = sdf.add(model, "link", name=FUSELAGE)
    rotors = _RotorWriter(model, vehicle)
    for index, motor in enumerate(motors_of(vehicle)):
        rotors.add(index, motor)
    airframe = vehicle.airframe_model()
    _add_inertial(fuselage, *fuselage_beside(rotors.lumps, airframe.body))
    _add_shapes(fuselage, vehicle)
    _add_sensors(fuselage, sensors)
    model.append(
        Comment(" The keys of the vehicle file that Gazebo has no element for. `hil init` reads them. ")
    )
    SubElement(model, "hil:vehicle").text = json.dumps(_other_keys(vehicle))
    return sdf.as_text(root)


def config_text(name: str, description: str) -> str:
    """model.config, by which Gazebo finds a model on its resource path."""
    root = Element("model")
    SubElement(root, "name").text = name
    SubElement(root, "sdf", version="1.10").text = "model.sdf"
    SubElement(root, "description").text = "".join(filter(str.isprintable, description))
    return sdf.as_text(root)


def stand(vehicle: Vehicle) -> Array:
    """The half sizes of the box that collides. It reaches below the lowest rotor."""
    places = np.array(vehicle.rotors.positions)
    arm = float(np.linalg.norm(places, axis=1).max())
    return np.array([0.7 * arm, 0.7 * arm, max(places[:, 2].max(), 0.0) + 0.2 * arm])


def is_too_flat(vehicle: Vehicle) -> bool:
    """Whether one moment of inertia passes the other two together, which Gazebo refuses."""
    return 2.0 * max(vehicle.inertia) > sum(vehicle.inertia)


def hinge_joint(rotor: int) -> str:
    return f"hinge_{rotor}"


def without_dead_time(servo: Servo) -> Servo:
    """A slower servo that trails a steady command by as much. Gazebo has no dead time."""
    return servo._replace(frequency=2.0 * servo.damping / servo_lag(servo), delay=0.0)


class _RotorWriter:
    """Adds the rotors' links, joints and plug-ins to a model, and keeps account of their mass."""

    def __init__(self, model: Element, vehicle: Vehicle) -> None:
        self._model = model
        self._vehicle = vehicle
        self._airframe = vehicle.airframe_model()
        self._arm = float(np.linalg.norm(vehicle.rotors.positions, axis=1).max())
        self.lumps: list[Lump] = []

    def add(self, index: int, motor: Motor) -> None:
        geometry = self._airframe.geometry
        rotor = geometry.rotors[index]
        place = np.array(geometry.positions[index]) * TO_FLU
        push = -np.array(rotor.axis) * TO_FLU
        parent = FUSELAGE if rotor.hinge == FIXED else self._add_hinge(index, rotor, place, push)
        for number, propeller in enumerate(motor.propellers):
            name = f"rotor_{index}_{number}" if number else f"rotor_{index}"
            pose = [*place, *_pointing(push * math.copysign(1.0, propeller.constant))]
            link = self._add_link(name, pose, _PROPELLER_SHARE)
            if not number:
                blade = {"box": {"size": self._arm * np.array([1.0, 0.08, 0.01])}}
                _add_visual(
                    link, "blade", blade, (0.1, 0.3, 0.9) if rotor.reaction > 0.0 else (0.1, 0.7, 0.2)
                )
            shaft = {"parent": parent, "child": name, "axis": {"xyz": (0, 0, 1)}}
            sdf.add(self._model, "joint", shaft, name=f"{name}_joint", type="revolute")
            plugin = self._add_motor(name, rotor, propeller, self._drag(motor, propeller))
            if motor.backward_channel is not None:  # for `hil init`; Gazebo reads neither
                sdf.add(plugin, "hil:auxiliary" if number else "reversible").text = "true"

    def _add_link(self, name: str, pose: Iterable[float], share: float) -> Element:
        moment = share * min(self._vehicle.inertia)
        mass = min(moment / self._arm**2, share * self._vehicle.mass)
        link = sdf.add(self._model, "link", {"pose": list(pose)}, name=name)
        _add_inertial(link, mass, np.zeros(3), moment * np.eye(3))
        self.lumps.append(Lump(mass, np.array(list(pose)[:3]), moment))
        return link

    def _add_hinge(self, index: int, rotor: MountedRotor, place: Array, push: Array) -> str:
        """A mount on a joint, whose spring and damper make the servo. Returns the mount's name."""
        hinge = self._airframe.geometry.hinges[rotor.hinge]
        servo = without_dead_time(hinge.servo)
        axis = np.array(hinge.plane) * TO_FLU
        # A soft spring would give way to the rotor's reaction. With this lever the thrust balances that.
        across = np.cross(push, axis)
        lever = rotor.reaction * (push @ axis) * across / max(across @ across, 1e-6)
        mount = f"mount_{index}"
        link = self._add_link(mount, [*(place - lever), 0, 0, 0], _MOUNT_SHARE)
        _add_visual(link, "motor", {"box": {"size": self._arm * np.array([0.1, 0.1, 0.2])}}, (0.9, 0.5, 0.1))
        moment = self.lumps[-1].moment
        motion = {
            "xyz": axis,
            "limit": {"lower": servo.min_angle, "upper": servo.max_angle, "velocity": servo.max_rate},
            "dynamics": {"damping": 2.0 * servo.damping * servo.frequency * moment},
        }
        joint = {"parent": FUSELAGE, "child": mount, "axis": motion}
        sdf.add(self._model, "joint", joint, name=hinge_joint(index), type="revolute")
        channel = [one.hinge for one in self._vehicle.servos()].index(rotor.hinge)
        controller = {
            "joint_name": hinge_joint(index),
            "sub_topic": f"servo_{channel}",
            "p_gain": servo.frequency**2 * moment,
            "i_gain": 0,
            "d_gain": 0,
        }
        sdf.add_system(self._model, "joint-position-controller", "JointPositionController", controller)
        return mount

    def _drag(self, motor: Motor, propeller: Propeller) -> float:
        """N for each m/s across the propeller and each rad/s of its speed."""
        count = len(self._vehicle.rotors.positions)
        linear = self._vehicle.drag * MATCHED_SPEED / count
        if motor.backward_channel is None:
            return linear / math.sqrt(self._airframe.weight / count / propeller.constant)
        return linear / TOP_SPEED if propeller.top_speed == TOP_SPEED else 0.0  # those two add up to it

    def _add_motor(self, link: str, rotor: MountedRotor, propeller: Propeller, drag: float) -> Element:
        lag = max(self._vehicle.rotors.lag, _SHORTEST_LAG)
        settings = {
            "jointName": f"{link}_joint",
            "linkName": link,
            "turningDirection": "ccw" if rotor.reaction > 0.0 else "cw",
            "timeConstantUp": lag,
            "timeConstantDown": lag,
            "maxRotVelocity": propeller.top_speed,
            "motorConstant": abs(propeller.constant),
            "momentConstant": abs(rotor.reaction),
            "commandSubTopic": SPEEDS_TOPIC,
            "actuator_number": propeller.channel,
            "rotorDragCoefficient": drag,
            "rollingMomentCoefficient": 0,
            "rotorVelocitySlowdownSim": _SLOWDOWN,
            "motorType": "velocity",
        }
        return sdf.add_system(self._model, "multicopter-motor-model", "MulticopterMotorModel", settings)


def _pointing(direction: Array) -> tuple[float, float, float]:
    """The roll, pitch and yaw that turn z into this unit vector."""
    x, y, z = direction
    return math.atan2(-y, math.hypot(x, z)), math.atan2(x + 0.0, z), 0.0


def _add_inertial(link: Element, mass: float, centre: Array, inertia: Array) -> None:
    moments = {f"i{'xyz'[i]}{'xyz'[j]}": inertia[i, j] for i in range(3) for j in range(i, 3)}
    sdf.add(link, "inertial", {"pose": (*centre, 0, 0, 0), "mass": mass, "inertia": moments})


def _add_visual(
    link: Element, name: str, shape: dict[str, Any], colour: Iterable[float], pose: Iterable[float] = (0,) * 6
) -> None:
    material = dict.fromkeys(("ambient", "diffuse"), (*colour, 1.0))
    sdf.add(link, "visual", {"pose": pose, "geometry": shape, "material": material}, name=name)


def _add_shapes(fuselage: Element, vehicle: Vehicle) -> None:
    size = 2.0 * stand(vehicle)
    grey = (0.3, 0.3, 0.3)
    sdf.add(fuselage, "collision", {"geometry": {"box": {"size": size}}}, name="stand")
    _add_visual(fuselage, "body", {"box": {"size": size * (0.4, 0.3, 1.0)}}, grey)
    _add_visual(
        fuselage, "nose", {"sphere": {"radius": 0.06 * size[0]}}, (0.9, 0.1, 0.1), (0.2 * size[0], *[0] * 5)
    )
    for index, place in enumerate(np.array(vehicle.rotors.positions) * TO_FLU):
        if length := float(np.linalg.norm(place)):
            rod = {"cylinder": {"radius": 0.02 * size[0], "length": length}}
            _add_visual(fuselage, f"arm_{index}", rod, grey, (*place / 2.0, *_pointing(place / length)))


def _add_sensors(fuselage: Element, sensors: Sensors) -> None:
    """PX4's bridge adds the noise of the GPS itself."""

    def add(kind: str, rate: float = _SLOW_RATE) -> Element:
        sensor = sdf.add(
            fuselage, "sensor", {"always_on": 1, "update_rate": rate}, name=f"{kind}_sensor", type=kind
        )
        return sdf.add(sensor, kind)

    def add_noise(parent: Element, tags: Iterable[str], deviation: float, bias: float = 0.0) -> None:
        for tag in tags:
            sdf.add(
                sdf.add(parent, tag), "noise", {"stddev": deviation, "bias_stddev": bias}, type="gaussian"
            )

    imu = add("imu", 1.0 / STEP)
    add_noise(sdf.add(imu, "angular_velocity"), "xyz", sensors.gyro_noise, sensors.gyro_bias)
    add_noise(
        sdf.add(imu, "linear_acceleration"), "xyz", sensors.accelerometer_noise, sensors.accelerometer_bias
    )
    add_noise(add("magnetometer"), "xyz", sensors.magnetometer_noise)
    add_noise(add("air_pressure"), ["pressure"], 100.0 * sensors.barometer_noise)
    add("navsat", _GPS_RATE)


def _other_keys(vehicle: Vehicle) -> dict[str, Any]:
    whole = vehicle.model_dump(mode="json", exclude_none=True)

    def of_servo(table: dict[str, Any]) -> dict[str, Any]:
        return {
            key: value for key, value in table.items() if key not in _IN_THE_JOINT and value not in ([], {})
        }

    keys: dict[str, Any] = {"description": vehicle.description, "rotors": {"curve": vehicle.rotors.curve}}
    keys |= vehicle.model_dump(mode="json", include={"uncertainty"}, exclude_defaults=True)
    if vehicle.hinges:
        carried = (hinge.rotors[0] for hinge in vehicle.hinge_models())
        keys["hinges"] = dict(zip(carried, map(of_servo, whole["hinges"]), strict=True))
    elif vehicle.servos():
        keys["servo"] = of_servo(whole["servo"])
    if any(vehicle.rotors.reversibles()):  # no single plug-in has these
        keys["rotors"]["max_thrust"], keys["drag"] = whole["rotors"]["max_thrust"], vehicle.drag
    if is_too_flat(vehicle):
        keys["inertia"] = vehicle.inertia
    return keys
