"""crazyflow's work on our batch: the clean plant and Lee's controller fly to a point, at 250 Hz."""

from typing import NamedTuple

import gacore
from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Jet, Motion, Observation, Reference, Tuning, Vector
from gacore.airframe_model import AirframeModel
from gacore.control.drive import ordered_angle, tilts_of_hinges
from gacore.control.loop import order_for
from gacore.control.se3 import se3_law
from gacore.jit import Batch, BatchKernel, World, scratch
from gacore.tilts import UPRIGHT
from hil import load_scenario
from hil.campaign.flights import checked_flight
from hil.plant.dynamics import PlantModel, PlantState, step_world
from hil.plant.wind import NO_NOISE

STEP = 0.004
_STILL = Jet(0.0, 0.0, 0.0)
_NO_PUSH = Jet(ZERO_VECTOR, ZERO_VECTOR, ZERO_VECTOR)


class Task(NamedTuple):
    airframe: AirframeModel
    tuning: Tuning
    plant: PlantModel
    reference: Reference


def fly_to_the_point(_: int, task: Task, truth: PlantState, __: tuple[()], steps: int) -> PlantState:
    geometry = task.airframe.geometry
    thrusts, angles = scratch(0.0, len(geometry.rotors)), scratch(0.0, len(geometry.hinges))
    for _step in range(steps):
        seen = Observation(
            0.0, truth.state, _STILL, _NO_PUSH, ZERO_BIVECTOR, ZERO_BIVECTOR, _STILL, UPRIGHT, 0.0
        )
        command = se3_law(task.airframe, task.tuning, seen, task.reference)
        wrench = gacore.Wrench(command.thrust, command.torque)
        _, order = order_for(
            task.airframe,
            tilts_of_hinges(geometry, truth.hinges).value,
            truth.state.rate,
            command,
            wrench,
            (thrusts, scratch(0.0, 0)),
        )
        for hinge in range(len(angles)):
            angles[hinge] = ordered_angle(geometry, order, hinge)
        truth = step_world(task.plant, truth, thrusts, angles, NO_NOISE, 0.0, STEP)
    return truth


_KERNEL = BatchKernel(fly_to_the_point)


def worlds(count: int, cores: int, vehicle: str, in_lanes: bool) -> tuple[Batch, Vector]:
    """The batch, and the point, which is a metre away on each axis."""
    flight = checked_flight(load_scenario("hover", [("controller.name", "se3"), ("vehicle", vehicle)]))
    point = flight.present.truth.state.position + Vector(1.0, 1.0, -1.0)
    task = Task(
        flight.airframe, flight.world().constants.tuning, flight.model.world, Reference(Motion(point))
    )
    return Batch(
        _KERNEL, [World(task, flight.present.truth, ())] * count, in_lanes=in_lanes, cores=cores
    ), point
