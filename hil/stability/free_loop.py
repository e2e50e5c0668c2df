"""The flown loop where each hinge may have its own angle. It is broken at the wrench on the body.

With the plant P from the thrusts and angles to the state, and D from a wrench to the state, the rotors give
the wrench D^-1 P. With all feedback C, the loop is L = -D^-1 P C D.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gacore import E1, E2, E3, Bivector, State, Tilts
from gacore.airframe_model import AirframeModel
from gacore.control.drive import ordered_angles
from gacore.jit import from_row, row_of
from gacore.motors import throttle_at, thrust_at
from gacore.tilts import thrust_frame
from hil.plant.dynamics import PlantModel
from hil.plant.sensors import STEP
from hil.safety.poses import Pose, hover_in
from hil.stability.airframe_blocks import STATE_SIZE, HoveringPlant
from hil.stability.linear import LinearBlock, linearised
from hil.stability.loop import AXES, Feedback, FlownLoop, LoopResponse

_MOTION = [3, 4, 5, STATE_SIZE - 3, STATE_SIZE - 2, STATE_SIZE - 1]
"""Where the velocity and the body rate stand among a state's numbers."""
_SETTLING_STEPS = 60


class FreeFeedback(Feedback):
    """From the state to each rotor's thrust and each hinge's angle."""

    def __init__(self, loop: FlownLoop, pose: Pose) -> None:
        super().__init__(loop, pose)
        geometry = self._setup.airframe.geometry
        orders = self._ours.orders

        def as_thrusts(throttles: Sequence[float]) -> list[float]:
            return [thrust_at(*pair, geometry.curve) for pair in zip(geometry.rotors, throttles, strict=True)]

        thrusts = orders.thrusts * self._on_its_way
        if self._gyro_loop.gain:
            thrusts = thrusts + self._of_the_gyros_loop(as_thrusts)
        self._gains = np.concatenate(
            [thrusts, orders.angles * self._on_its_way * self._through_servo], axis=1
        )

    def around(self, world: PlantModel) -> LoopResponse:
        plant = _plant_block(world, self._setup.airframe, self.pose)
        by_orders, by_wrench = np.split(plant.response(self.s), [-len(AXES)], axis=2)
        wrench = np.linalg.solve(by_wrench[:, _MOTION], by_orders[:, _MOTION])
        matrix = (-wrench @ self._gains @ by_wrench)[: len(self.frequencies)]
        return LoopResponse(self.frequencies, matrix, self._is_stable(plant, -self._gains @ by_orders))


@lru_cache(maxsize=64)
def _plant_block(world: PlantModel, known: AirframeModel, pose: Pose) -> LinearBlock:
    """From the thrusts, the angles, and then an acceleration along each of the `AXES`, to the state."""
    held = hover_in(known, pose)
    plant = HoveringPlant(world, held)
    geometry = world.airframe.geometry
    count = len(geometry.rotors)
    into_world = held.state.attitude * thrust_frame(Tilts(*pose))
    up, forward, right = (into_world.rotate(axis) for axis in (-E3, E1, E2))

    def pushed(numbers: list[float], by: Sequence[float]) -> list[float]:
        """After half a step of those accelerations."""
        state = from_row(numbers, State())
        velocity = state.velocity + (up * by[3] + forward * by[4] + right * by[5]) * (STEP / 2.0)
        rate = state.rate + Bivector(*by[:3]) * (STEP / 2.0)
        return row_of(state._replace(velocity=velocity, rate=rate)) + numbers[STATE_SIZE:]

    def step(numbers: list[float], inputs: list[float]) -> list[float]:
        push = inputs[-len(AXES) :]
        throttles = [
            throttle_at(*pair, geometry.curve) for pair in zip(geometry.rotors, inputs, strict=False)
        ]
        after = plant.step(pushed(numbers, push), throttles, inputs[count : -len(AXES)])
        return pushed(after[:-STATE_SIZE], push) + numbers[:STATE_SIZE]

    # The controller is linearised in this very stance, so what the plant does otherwise there counts as held
    # by a steady outside wrench. Only its rotors and its battery have to settle.
    inputs = [*held.order.thrusts, *ordered_angles(known.geometry, held.order), *[0.0] * len(AXES)]
    numbers = plant.numbers
    for _ in range(_SETTLING_STEPS):
        numbers = numbers[:STATE_SIZE] + step(numbers, inputs)[STATE_SIZE:-STATE_SIZE]
    return linearised(step, numbers, inputs, STEP, central=world.effects.are_on)
