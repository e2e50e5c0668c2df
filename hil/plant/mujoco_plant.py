"""The true vehicle in MuJoCo, a physics engine that shares no equation with our controller."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from gacore import ZERO_VECTOR, Bivector, Jet, State, Vector, drag_force, from_quaternion
from gacore.geometry import FIXED
from gacore.jit import Kernel, Slots
from gacore.limits import clamp
from gacore.motors import thrust_at, within_range
from hil.errors import InputError
from hil.files import read_text
from hil.plant.dynamics import PlantModel, PlantState, first_state, step_air
from hil.plant.hinges import Angles
from hil.plant.mujoco_model import FUSELAGE, IMU, TO_MUJOCO, model_text
from hil.plant.plant import PlantWorld
from hil.plant.sensors import STEP
from hil.plant.wind import NO_NOISE, developed_gusts
from hil.seeds import Stream, generator, normal_rows

_AIR = Kernel(step_air)
_STEEPEST_GROUND = math.radians(45.0)
"""A steeper surface carries no vehicle, and is a wall."""


class MujocoPlant(PlantWorld):
    """Stands in for `Plant`. Wind, drag, the thrust curve and the servo's rate limit are ours."""

    def __init__(
        self, world: PlantModel, seed: int, file: Path | None = None, start: Vector = ZERO_VECTOR
    ) -> None:
        """Without a `file` the model is made from the world's airframe."""
        self.world, self._source = world, str(file or "the vehicle's MuJoCo model")
        mujoco.set_mju_user_warning(lambda _: None)  # it would print them, and write a file of its own
        try:
            self.model = mujoco.MjModel.from_xml_string(
                read_text(file) if file else model_text(world.airframe)
            )
        except ValueError as error:
            raise InputError(f"{self._source}: {' '.join(str(error).split())}") from None
        self.data = mujoco.MjData(self.model)
        for joint in np.flatnonzero(self.model.jnt_type == mujoco.mjtJoint.mjJNT_FREE):
            self.data.joint(joint).qpos[:3] += np.multiply(tuple(start), TO_MUJOCO)
        count = len(world.airframe.geometry.rotors)
        self._find_parts(count)
        random = generator(seed, Stream.WIND)
        at_rest = Vector(0.0, 0.0, -world.airframe.body.gravity)
        level = [0.0] * len(world.airframe.geometry.hinges)
        self.truth = first_state(world, self._state(), [0.0] * count, level, developed_gusts(random))
        self.truth = self.truth._replace(wind=ZERO_VECTOR, specific_force=at_rest, on_ground=True)
        self._noise: Any = map(tuple, normal_rows(random, 5))
        self._air = _AIR.bind(self._packed, self.truth.gusts, self.truth.state, NO_NOISE, 0.0, 0.0)

    def step(self, throttles: Sequence[float], tilt: float | Angles, time: float, step: float) -> PlantState:
        """Advance from `time` with these motor outputs (0 to 1) and commands for the hinges (rad)."""
        airframe, faults, data, before = self._world.airframe, self._world.faults, self.data, self.truth
        geometry = airframe.geometry
        gusts, wind = self._air(self._packed, before.gusts, before.state, next(self._noise), time, step)
        thrusts = Slots(
            within_range(rotor, thrust_at(rotor, throttle, geometry.curve))
            for rotor, throttle in zip(geometry.rotors, throttles, strict=True)
        )
        data.ctrl[self._rotors] = np.multiply(tuple(thrusts), tuple(faults.rotor_health))
        for index, command in enumerate(self._reaching_servos(tilt, step)):
            servo = geometry.hinges[index].servo
            angle = before.hinges[index].value
            if servo.max_rate > 0.0:  # a stuck servo keeps its last order
                # An order further off than this would drive the servo past its fastest turn.
                reach = servo.max_rate * 2.0 * servo.damping / servo.frequency
                target = clamp(command * faults.servo_directions[index], servo.min_angle, servo.max_angle)
                data.ctrl[self._servos[index]] = clamp(target, angle - reach, angle + reach)
        drag = drag_force(airframe.drag, before.state.velocity - wind)
        torque = before.state.attitude.rotate(faults.torque)
        data.xfrc_applied[self._fuselage] = np.multiply((tuple(drag), tuple(torque)), TO_MUJOCO).ravel()
        mujoco.mj_step(self.model, data, self._substeps)
        mujoco.mj_forward(self.model, data)  # a step leaves the sensors and contacts of its start
        if data.warning[mujoco.mjtWarning.mjWARN_BADQACC].number:
            raise InputError(f"{self._source}: MuJoCo went unstable at {time:.2f} s; shorten its timestep")
        angles = [float(data.actuator_length[servos].mean()) if servos else 0.0 for servos in self._servos]
        felt = Vector(*(data.sensor(IMU).data * TO_MUJOCO).tolist())
        on_ground, self.obstacle_speed = self._contacts(before.state.velocity)
        turned = (
            Jet(angle, (angle - last.value) / step, 0.0)
            for angle, last in zip(angles, before.hinges, strict=True)
        )
        hinges = Slots.of(turned, Jet(0.0, 0.0, 0.0))
        self.truth = PlantState(self._state(), thrusts, hinges, gusts, wind, felt, on_ground, before.rough)
        return self.truth

    def _contacts(self, velocity: Vector) -> tuple[bool, float]:
        """Whether the airframe is on the ground, and how fast this `velocity` runs it into anything else."""
        on_ground, into_obstacle = False, 0.0
        for contact in self.data.contact:
            first, second = self.model.geom_bodyid[contact.geom]
            for body, other, sign in ((second, first, 1.0), (first, second, -1.0)):
                if body in self._airframe and self.model.body_weldid[other] == 0:
                    push = sign * contact.frame[:3] * TO_MUJOCO  # the normal points from first to second
                    if -push[2] >= math.cos(_STEEPEST_GROUND):
                        on_ground = True
                    else:
                        into_obstacle = max(into_obstacle, -float(push @ tuple(velocity)))
        return on_ground, into_obstacle

    def _airframe_bodies(self) -> set[int]:
        """The fuselage and what is fixed, sprung or driven on it, such as legs. A load swings freely."""
        model = self.model
        driven = model.actuator_trnid[model.actuator_trntype == mujoco.mjtTrn.mjTRN_JOINT, 0]
        bodies = {self._fuselage}
        for body in range(self._fuselage + 1, model.nbody):  # each comes after its parent
            joints = np.flatnonzero(model.jnt_bodyid == body)
            is_held = all(model.jnt_stiffness[joint] > 0.0 or joint in driven for joint in joints)
            if is_held and model.body_parentid[body] in bodies:
                bodies.add(body)
        return bodies

    def _state(self) -> State:
        x, y, z, *quaternion = self._joint.qpos.tolist()
        north, west, up, roll, pitch, yaw = self._joint.qvel.tolist()
        attitude = from_quaternion((quaternion[0], quaternion[1], -quaternion[2], -quaternion[3]))
        return State(Vector(x, -y, -z), Vector(north, -west, -up), attitude, Bivector(roll, -pitch, -yaw))

    def _find_parts(self, rotor_count: int) -> None:
        model = self.model

        def find(kind: str, name: str) -> Any:
            try:
                return getattr(model, kind)(name)
            except KeyError:
                raise InputError(f'{self._source}: the model needs the {kind} "{name}"') from None

        fuselage, numbers = find("body", FUSELAGE), range(1, rotor_count + 1)
        if fuselage.jntnum[0] != 1 or model.jnt_type[fuselage.jntadr[0]] != mujoco.mjtJoint.mjJNT_FREE:
            raise InputError(f'{self._source}: the body "{FUSELAGE}" needs a freejoint')
        self._fuselage, self._joint = fuselage.id, self.data.joint(fuselage.jntadr[0])
        self._airframe = self._airframe_bodies()
        find("sensor", IMU)
        self._rotors = [find("actuator", f"rotor{number}").id for number in numbers]
        geometry = self._world.airframe.geometry
        self._servos: list[list[int]] = [[] for _ in geometry.hinges]
        for number, rotor in enumerate(geometry.rotors, 1):
            if rotor.hinge != FIXED:
                self._servos[rotor.hinge].append(find("actuator", f"tilt{number}").id)
        self._substeps = round(STEP / model.opt.timestep)
        if abs(self._substeps * model.opt.timestep - STEP) > 1e-9:
            raise InputError(f"{self._source}: the timestep must divide {STEP:g} s, the IMU's period")
