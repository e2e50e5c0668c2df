"""The true vehicle, stepped by our own equations."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gacore import ZERO_VECTOR, State, Vector
from gacore.jit import Kernel, Slots, packed, scratch
from gacore.motors import thrust_at
from hil.plant.dynamics import PlantModel, PlantState, first_state, step_world
from hil.plant.hinges import Angles, after_dead_time, steady_commands
from hil.plant.wind import NO_NOISE, Noise, developed_gusts
from hil.seeds import Stream, generator, normal_rows


class PlantWorld:
    """A plant's model, which a fault may replace, kept packed for its kernels."""

    obstacle_speed = 0.0
    """m/s with which the vehicle ran into anything but the ground, in the last step."""
    _commands: NDArray[np.float64] | None = None
    _steps = 0

    @property
    def world(self) -> PlantModel:
        return self._world

    @world.setter
    def world(self, world: PlantModel) -> None:
        self._world, self._packed = world, packed(world)
        self._has_dead_time = any(hinge.servo.delay for hinge in world.airframe.geometry.hinges)

    def _reaching_servos(self, commands: float | Angles, step: float) -> Angles:
        """What the servos follow in this step. A single command is for every hinge."""
        geometry = self._world.airframe.geometry
        count = len(geometry.hinges)
        commands = (commands,) * count if isinstance(commands, float | int) else commands[:count]
        if not self._has_dead_time:
            return commands
        if self._commands is None:
            self._commands = steady_commands((0.0,) * count, step)
        self._steps += 1
        return after_dead_time(geometry, self._commands, self._steps, commands, step, Slots(commands))


class Plant(PlantWorld):
    """The simulated rigid body with its rotors and servo, at first at rest."""

    def __init__(self, world: PlantModel, seed: int, start: Vector = ZERO_VECTOR) -> None:
        self.world = world
        random = generator(seed, Stream.WIND)
        idle = [0.0] * len(world.airframe.geometry.rotors)
        at_rest = Vector(0.0, 0.0, -self.world.airframe.body.gravity)
        level = [0.0] * len(world.airframe.geometry.hinges)
        self.truth = first_state(world, State(start), idle, level, developed_gusts(random))._replace(
            wind=ZERO_VECTOR, specific_force=at_rest, on_ground=True
        )
        self._noise: Any = map(tuple, normal_rows(random, 5))
        self._step = plant_step_for(self._packed, self.truth)

    def step(self, throttles: Sequence[float], tilt: float | Angles, time: float, step: float) -> PlantState:
        """Advance from `time` with these motor outputs (0 to 1) and commands for the hinges (rad)."""
        angles = self._reaching_servos(tilt, step)
        self.truth = self._step(self._packed, self.truth, throttles, angles, next(self._noise), time, step)
        return self.truth


def step_plant(
    world: PlantModel,
    truth: PlantState,
    throttles: Sequence[float],
    angles: Angles,
    noise: Noise,
    time: float,
    step: float,
) -> PlantState:
    geometry = world.airframe.geometry
    thrusts = scratch(0.0, len(geometry.rotors))
    for index in range(len(thrusts)):
        thrusts[index] = thrust_at(geometry.rotors[index], throttles[index], geometry.curve)
    return step_world(world, truth, thrusts, angles, noise, time, step)


_STEP_PLANT = Kernel(step_plant)


def plant_step_for(packed_world: PlantModel, truth: PlantState) -> Callable[..., PlantState]:
    """`step_plant` in machine code."""
    numbers = Slots([0.0])
    return _STEP_PLANT.bind(packed_world, truth, numbers, numbers, NO_NOISE, 0.0, 0.0)
