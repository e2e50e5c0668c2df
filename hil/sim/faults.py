"""What a scenario's faults make of the world, the sensors and the link at a given time."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gacore import ZERO_VECTOR, Bivector, Vector
from gacore.geometry import ANY_HINGE
from gacore.jit import Items
from hil.plant.dynamics import PlantModel, Pulse
from hil.plant.model import with_centre_of_gravity
from hil.plant.sensors import SensorFaults
from hil.scenario.faults import SERVO_KINDS, Fault
from hil.scenario.world import LinkTable
from hil.sim.impairment import LinkImpairment


class Conditions(NamedTuple):
    """The plant, the sensors and the link as the active faults leave them."""

    world: PlantModel | None
    sensors: SensorFaults
    commands: LinkImpairment
    states: LinkImpairment


class FaultSchedule:
    """Applies a scenario's faults as their times come."""

    def __init__(self, faults: Sequence[Fault], link: LinkTable, world: PlantModel | None) -> None:
        shared = link.jitter, link.loss, link.reordering
        self._nominal = Conditions(
            world,
            SensorFaults(),
            LinkImpairment(link.command_delay, *shared),
            LinkImpairment(link.state_delay, *shared),
        )
        self.conditions = self._nominal
        self._faults = faults
        self._active: list[Fault] = []

    def change_times(self) -> list[float]:
        starts = {fault.at for fault in self._faults}
        return sorted(starts | {fault.at + fault.duration for fault in self._faults if fault.duration})

    @property
    def cuts_xrce(self) -> bool:
        return any(fault.kind == "link_cut_xrce" for fault in self._active)

    def links(self) -> list[LinkImpairment]:
        """The two directions of the link, as they would be with all faults at once."""
        commands = self._nominal.commands
        states = self._nominal.states
        for fault in self._faults:
            commands = _on_link(commands, fault, is_uplink=True)
            states = _on_link(states, fault, is_uplink=False)
        return [commands, states]

    def advance(self, course_time: float, course_start: float) -> list[str]:
        """Bring `conditions` up to date, and say what began or ended."""
        active = [fault for fault in self._faults if fault.is_active(course_time)]
        if active == self._active:
            return []
        news = [f"fault ends: {fault.kind}" for fault in self._active if fault not in active]
        news += [f"fault begins: {fault.kind}" for fault in active if fault not in self._active]
        self._active = active
        world, sensors, commands, states = self._nominal
        for fault in active:
            world = world and _on_world(world, fault, course_start)
            sensors = _on_sensors(sensors, fault)
            commands = _on_link(commands, fault, is_uplink=True)
            states = _on_link(states, fault, is_uplink=False)
        self.conditions = Conditions(world, sensors, commands, states)
        return news


def _on_world(world: PlantModel, fault: Fault, course_start: float) -> PlantModel:
    airframe = world.airframe
    faults = world.faults
    pulse = Pulse(course_start + fault.at, fault.duration or 0.0)
    factor = fault.factor or 0.0
    if fault.velocity_ned:
        faults = faults._replace(gust=Vector(*fault.velocity_ned), gust_time=pulse)
    elif fault.angle_deg is not None:
        faults = faults._replace(upset_angle=math.radians(fault.angle_deg), upset_time=pulse)
    elif fault.torque:
        faults = faults._replace(torque=faults.torque + Bivector(*fault.torque))
    elif fault.motor:
        health = (
            share * factor if motor == fault.motor else share
            for motor, share in enumerate(faults.rotor_health, 1)
        )
        faults = faults._replace(rotor_health=Items(health))
    elif fault.mass:
        airframe = airframe._replace(body=airframe.body._replace(mass=airframe.body.mass - fault.mass))
    elif fault.shift:
        airframe = with_centre_of_gravity(airframe, Vector(*fault.shift))
    elif fault.kind in SERVO_KINDS:
        return _on_servos(world, fault)
    return world._replace(airframe=airframe, faults=faults)


def _on_servos(world: PlantModel, fault: Fault) -> PlantModel:
    geometry = world.airframe.geometry
    hinges = list(geometry.hinges)
    directions = list(world.faults.servo_directions)
    for index, hinge in enumerate(hinges):
        if fault.hinge not in (None, index + 1):
            continue
        if fault.kind == "reversed_servo":
            directions[index] = -1.0
        else:
            slowed = hinge.servo._replace(max_rate=hinge.servo.max_rate * (fault.factor or 0.0))
            hinges[index] = hinge._replace(servo=slowed)
    return world._replace(
        airframe=world.airframe._replace(geometry=geometry._replace(hinges=Items.of(hinges, ANY_HINGE))),
        faults=world.faults._replace(servo_directions=Items.of(directions, 1.0)),
    )


def _on_sensors(sensors: SensorFaults, fault: Fault) -> SensorFaults:
    bias = Vector(*fault.bias) if fault.bias else ZERO_VECTOR
    return SensorFaults(
        sensors.accelerometer_bias + bias * (fault.kind == "accelerometer_bias"),
        sensors.gyro_bias + bias * (fault.kind == "gyro_bias"),
        sensors.gps_offset + Vector(*(fault.offset_ned or ZERO_VECTOR)),
        sensors.lost or fault.kind in ("gps_loss", "mocap_loss"),
        sensors.mocap_frozen or fault.kind == "mocap_freeze",
    )


def _on_link(impairment: LinkImpairment, fault: Fault, is_uplink: bool) -> LinkImpairment:
    delay = fault.delay or 0.0
    share = fault.share or 0.0
    match fault.kind:
        case "link_delay" if is_uplink:
            return impairment._replace(delay=impairment.delay + delay)
        case "link_jitter":
            return impairment._replace(jitter=impairment.jitter + delay)
        case "link_loss":
            return impairment._replace(loss=max(impairment.loss, share))
        case "link_reordering":
            return impairment._replace(reordering=max(impairment.reordering, share))
        case "link_cut":
            return impairment._replace(loss=1.0)
    return impairment
