"""The true vehicle, as a scenario describes it."""

from typing import Any

import gacore
from gacore import ZERO_VECTOR, Airframe, PerRotor, State, Vector
from gacore.airframe import EACH, thrust_shares
from gacore.jit import Kernel, packed
from hil.plant.dynamics import PlantFaults, PlantModel, PlantState, step_world
from hil.plant.wind import Noise, air_for, developed_gusts
from hil.scenario.world import TruthTable, Wind
from hil.seeds import Stream, generator, normal_rows


def plant_model(nominal: Airframe, truth: TruthTable, wind: Wind, has_ground: bool = True) -> PlantModel:
    """The vehicle as it really is, in its air."""
    body, rotors, servo = nominal.body, nominal.rotors, nominal.servo
    airframe = Airframe(
        body._replace(mass=body.mass * truth.mass_scale, inertia=body.inertia * truth.inertia_scale),
        rotors._replace(lag=rotors.lag * truth.lag_scale),
        servo._replace(
            frequency=servo.frequency * truth.servo_speed_scale,
            max_rate=servo.max_rate * truth.servo_speed_scale,
        ),
        nominal.drag * truth.drag_scale,
    )
    airframe = with_centre_of_gravity(airframe, Vector(*truth.centre_of_gravity))
    return PlantModel(airframe, air_for(wind), has_ground, PlantFaults())


def with_centre_of_gravity(airframe: Airframe, shift: Vector) -> Airframe:
    a, b, c, d = (position - shift for position in airframe.rotors.positions)
    return airframe._replace(rotors=airframe.rotors._replace(positions=(a, b, c, d)))


class Plant:
    """The simulated rigid body with its rotors and servo, at first at rest. `world` may be replaced."""

    def __init__(self, world: PlantModel, seed: int) -> None:
        self.world = world
        random = generator(seed, Stream.WIND)
        at_rest = Vector(0.0, 0.0, -self.world.airframe.body.gravity)
        self.truth = PlantState(
            State(), EACH * 0.0, gacore.constant(0.0), developed_gusts(random), ZERO_VECTOR, at_rest, True
        )
        self._noise: Any = map(tuple, normal_rows(random, 5))
        self._step = _STEP.bind(self._packed, self.truth, EACH, 0.0, (0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0)

    @property
    def world(self) -> PlantModel:
        return self._world

    @world.setter
    def world(self, world: PlantModel) -> None:
        self._world, self._packed = world, packed(world)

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


_STEP = Kernel(step_plant)
