"""crazyflow's work on our batch: the clean plant and Lee's controller fly to a point, at 250 Hz."""

from typing import NamedTuple

import gacore
from gacore import ZERO_BIVECTOR, ZERO_VECTOR, Airframe, Jet, Motion, Observation, Reference, Tuning, Vector
from gacore.control.se3 import se3_law
from gacore.jit import Batch, BatchKernel, World
from gacore.mounts import UPRIGHT
from hil import load_scenario
from hil.campaign.flights import checked_flight
from hil.plant.dynamics import PlantModel, PlantState, step_world
from hil.plant.wind import NO_NOISE

STEP = 0.004
_STILL = Jet(0.0, 0.0, 0.0)
_NO_PUSH = Jet(ZERO_VECTOR, ZERO_VECTOR, ZERO_VECTOR)


class Task(NamedTuple):
    airframe: Airframe
    tuning: Tuning
    plant: PlantModel
    reference: Reference


def fly_to_the_point(_: int, task: Task, truth: PlantState, __: tuple[()], steps: int) -> PlantState:
    for _step in range(steps):
        seen = Observation(
            0.0, truth.state, _STILL, _NO_PUSH, ZERO_BIVECTOR, ZERO_BIVECTOR, _STILL, UPRIGHT, 0.0
        )
        command = se3_law(task.airframe, task.tuning, seen, task.reference)
        thrusts = gacore.allocate(
            task.airframe.rotors, gacore.Wrench(command.thrust, command.torque), 0.0
        ).thrusts
        truth = step_world(task.plant, truth, thrusts, (command.tilt,), NO_NOISE, 0.0, STEP)
    return truth


_KERNEL = BatchKernel(fly_to_the_point)


def worlds(count: int, cores: int) -> tuple[Batch, Vector]:
    """The batch, and the point, which is a metre away on each axis."""
    flight = checked_flight(load_scenario("hover", [("controller.name", "se3")]))
    point = flight.present.truth.state.position + Vector(1.0, 1.0, -1.0)
    task = Task(
        flight.airframe, flight.world().constants.tuning, flight.model.world, Reference(Motion(point))
    )
    return Batch(_KERNEL, [World(task, flight.present.truth, ())] * count, cores=cores), point
