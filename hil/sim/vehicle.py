"""Our plant as PX4's simulator: outputs in, sensor messages out."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hil.errors import InputError
from hil.parameters.servo_curves import HingeCurves, OutputScale
from hil.plant.earth import to_geodetic
from hil.plant.plant import Plant
from hil.plant.sensors import STEP, SensorSuite
from hil.px4 import simulator
from hil.px4.events import Outputs
from hil.px4.poses import PoseEncoder
from hil.px4.wire import Encoder, mavlink
from hil.sim.setup import SimulationSetup

if TYPE_CHECKING:
    from hil.plant.mujoco_plant import MujocoPlant

TRUTH_EVERY_FOR_PX4 = 10
"""SITL only logs the true state, so it gets few of them."""


def plant_for(setup: SimulationSetup) -> "Plant | MujocoPlant":
    if setup.plant.engine == "ours":
        return Plant(setup.plant_model(), setup.seed, setup.start)
    if find_spec("mujoco") is None:
        raise InputError("--plant mujoco needs the extra of that name: pip install 'ga-hil[mujoco]'")
    from hil.plant.mujoco_plant import MujocoPlant

    return MujocoPlant(
        setup.plant_model(), setup.seed, Path(setup.plant.model) if setup.plant.model else None, setup.start
    )


class SimulatedVehicle:
    """The plant and its sensors, behind MAVLink's simulator messages."""

    def __init__(
        self, setup: SimulationSetup, truth_every: int | None, scale: OutputScale = OutputScale.PULSES
    ) -> None:
        """The true state goes along once in `truth_every` steps. A board must be given None.

        The `scale` is that of the servos' channels. The stand-in gives pulses.
        """
        self.plant = plant_for(setup)
        self.sensors = SensorSuite(setup.sensors, setup.origin, setup.seed)
        self.throttles: Sequence[float] = (0.0,) * len(self.plant.truth.thrusts)
        self.steps = 0
        self.armed = False
        self._vehicle = setup.vehicle
        self.wire_servos(scale)
        self._origin = setup.origin
        self._truth_every = truth_every
        self._encode = Encoder(*simulator.SENDER)
        self._poses = PoseEncoder(self._encode)
        self.angles = (0.0,) * len(self.plant.truth.hinges)
        """What each hinge is told (rad)."""

    def wire_servos(self, scale: OutputScale) -> None:
        self.scale = scale
        self._servos = HingeCurves(self._vehicle, scale)
        self._servo_outputs: tuple[float, ...] | None = None

    def take(self, outputs: Outputs) -> None:
        motors = len(self.throttles)  # the servos' channels follow theirs
        self.throttles = outputs.channels[:motors]
        self.armed = outputs.armed
        # A simulated output is 0 while it is disarmed, whatever that is in the calibration.
        servo_outputs = outputs.channels[motors:] if outputs.armed or self.scale is OutputScale.PULSES else ()
        if servo_outputs != self._servo_outputs:
            self._servo_outputs = servo_outputs
            self.angles = self._servos.angles(servo_outputs)

    def advance(self, time: float) -> bytes:
        """Take the step that ends at `time`, and return what the sensors then say."""
        truth = self.plant.step(self.throttles, self.angles, time - STEP, STEP)
        self.steps += 1
        specific_force, rate, slow, fix, pose = self.sensors.read(truth)
        # The IMU sample moves PX4's clock, and PX4 stamps the others with that clock, so it goes first.
        sample = simulator.sensor_fields(time, specific_force, rate, slow)
        frames = self._encode.fields(mavlink.MAVLINK_MSG_ID_HIL_SENSOR, *sample)
        if fix is not None:
            frames += self._encode(simulator.gps_message(time, *fix))
        if pose is not None:
            frames += self._poses.frame(time, *pose)
        if self._truth_every and (self.steps - 1) % self._truth_every == 0:
            place = to_geodetic(self._origin, truth.state.position)
            fields = simulator.truth_fields(time, place, truth.state)
            frames += self._encode.fields(mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION, *fields)
        return frames
