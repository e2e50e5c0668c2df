"""The true vehicle, stepped by our own equations."""

from typing import Any

from gacore import ZERO_VECTOR, PerRotor, State, Vector
from gacore.airframe import thrust_shares
from gacore.jit import Kernel, packed
from gacore.per_rotor import filled
from hil.plant.dynamics import PlantModel, PlantState, first_state, step_world
from hil.plant.wind import NO_NOISE, Noise, developed_gusts
from hil.seeds import Stream, generator, normal_rows


class PlantWorld:
    """A plant's model, which a fault may replace, kept packed for its kernels."""

    @property
    def world(self) -> PlantModel:
        return self._world

    @world.setter
    def world(self, world: PlantModel) -> None:
        self._world, self._packed = world, packed(world)


class Plant(PlantWorld):
    """The simulated rigid body with its rotors and servo, at first at rest."""

    def __init__(self, world: PlantModel, seed: int, start: Vector = ZERO_VECTOR) -> None:
        self.world = world
        random = generator(seed, Stream.WIND)
        idle = filled(world.airframe.rotors.reaction, 0.0)
        at_rest = Vector(0.0, 0.0, -self.world.airframe.body.gravity)
        self.truth = first_state(world, State(start), idle, 0.0, developed_gusts(random))._replace(
            wind=ZERO_VECTOR, specific_force=at_rest, on_ground=True
        )
        self._noise: Any = map(tuple, normal_rows(random, 5))
        self._step = STEP_PLANT.bind(self._packed, self.truth, idle, 0.0, NO_NOISE, 0.0, 0.0)

    def step(self, throttles: PerRotor, tilt: float, time: float, step: float) -> PlantState:
        """Advance from `time` with these motor outputs (0 to 1) and this tilt command (rad)."""
        self.truth = self._step(self._packed, self.truth, throttles, tilt, next(self._noise), time, step)
        return self.truth


def step_plant(
    world: PlantModel,
    truth: PlantState,
    throttles: PerRotor,
    tilt: float,
    noise: Noise,
    time: float,
    step: float,
) -> PlantState:
    rotors = world.airframe.rotors
    thrusts = thrust_shares(throttles, rotors.curve) * rotors.max_thrust
    return step_world(world, truth, thrusts, tilt, noise, time, step)


STEP_PLANT = Kernel(step_plant)
