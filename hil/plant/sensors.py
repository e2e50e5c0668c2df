"""What the autopilot's sensors read."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gacore import ZERO_VECTOR, Rotor, State, Vector
from hil.plant.dynamics import PlantState
from hil.plant.earth import atmosphere, magnetic_field, to_geodetic
from hil.plant.mocap import SimulatedMocap
from hil.scenario.world import Origin, Sensors
from hil.seeds import Stream, generator, normal_rows

STEP = 0.004
"""The IMU's period (s), and so the step of every flight through an autopilot."""
_SLOW_EVERY, _GPS_EVERY = 5, 25

PLAIN_GPS_ERROR, PLAIN_GPS_VELOCITY_NOISE = 1.0, 0.05
"""Of a plain receiver: m RMS over the ground, and as much again in height; m/s."""
_WANDER_TIME = 60.0

Triple = tuple[float, float, float]


class SlowReadings(NamedTuple):
    """The magnetometer's and the barometer's readings."""

    field: Vector | None
    """Gauss, body axes. There is none under motion capture."""
    pressure: float
    """hPa."""
    temperature: float
    altitude: float


class Fix(NamedTuple):
    """One GPS reading."""

    latitude: float
    longitude: float
    altitude: float
    velocity: Vector
    accuracy: float
    """m, as the receiver reports it."""


class Readings(NamedTuple):
    """What the sensors give in one step."""

    specific_force: Triple
    rate: Triple
    slow: SlowReadings | None
    """At 50 Hz."""
    fix: Fix | None
    """At 10 Hz."""
    pose: tuple[Vector, Rotor] | None = None
    """At 100 Hz, in place of the fixes."""


class SensorFaults(NamedTuple):
    """What faults do to the sensors. The default is nothing."""

    accelerometer_bias: Vector = ZERO_VECTOR
    gyro_bias: Vector = ZERO_VECTOR
    gps_offset: Vector = ZERO_VECTOR
    lost: bool = False
    """No fixes, or no poses."""
    mocap_frozen: bool = False


class SensorSuite:
    """The IMU, magnetometer, barometer, and GPS or motion capture. Call `read` once every `STEP`."""

    def __init__(self, sensors: Sensors, origin: Origin, seed: int) -> None:
        self.faults = SensorFaults()
        self._sensors, self._origin = sensors, origin
        self._field = magnetic_field(origin)
        self._imu_errors = _imu_errors(sensors, seed)
        self._slow_noise = normal_rows(generator(seed, Stream.SLOW_SENSORS), 4)
        self._gps_noise = normal_rows(generator(seed, Stream.GPS), 6)
        steps, self._between = divmod(sensors.gps_delay / STEP + 1e-9, 1.0)
        self._past: deque[State] = deque(maxlen=int(steps) + 2)
        self._count = 0
        self._wander = _wander(seed) if sensors.gps == "plain" else None
        self._mocap = SimulatedMocap(sensors, seed, STEP) if sensors.is_mocap else None

    def read(self, truth: PlantState) -> Readings:
        faults = self.faults
        state, rough = truth.state, truth.rough
        self._past.append(state)
        self._count = count = self._count + 1
        force_error, rate_error = next(self._imu_errors)
        pose = self._mocap.read(state, faults.mocap_frozen) if self._mocap else None
        return Readings(
            _measure(truth.specific_force, rough.shake, faults.accelerometer_bias, force_error),
            _measure(state.rate, rough.gyro_shake, faults.gyro_bias, rate_error),
            self._read_slow(state) if count % _SLOW_EVERY == 1 else None,
            self._read_gps() if count % _GPS_EVERY == 0 and not (faults.lost or self._mocap) else None,
            None if faults.lost else pose,
        )

    def _read_slow(self, state: State) -> SlowReadings:
        x, y, z, pressure_noise = next(self._slow_noise)
        field = (~state.attitude).rotate(self._field) + Vector(x, y, z) * self._sensors.magnetometer_noise
        altitude = self._origin.altitude - state.position.z
        pressure, temperature = atmosphere(altitude)
        return SlowReadings(
            None if self._mocap else field,
            pressure + pressure_noise * self._sensors.barometer_noise,
            temperature,
            altitude,
        )

    def _read_gps(self) -> Fix:
        sensors, noise, older, newer = self._sensors, next(self._gps_noise), self._past[0], self._past[1]
        position = newer.position + (older.position - newer.position) * self._between
        velocity = newer.velocity + (older.velocity - newer.velocity) * self._between
        position = position + self.faults.gps_offset + Vector(*noise[:3]) * sensors.gps_position_noise
        velocity = velocity + Vector(*noise[3:]) * sensors.gps_velocity_noise
        if self._wander:
            velocity = velocity + Vector(*noise[3:]) * PLAIN_GPS_VELOCITY_NOISE
            return Fix(*to_geodetic(self._origin, position + next(self._wander)), velocity, PLAIN_GPS_ERROR)
        return Fix(*to_geodetic(self._origin, position), velocity, sensors.gps_position_noise)


def _wander(seed: int) -> Iterator[Vector]:
    """A plain receiver's error at each fix: a first-order Gauss-Markov process."""
    kept, draws = (
        math.exp(-_GPS_EVERY * STEP / _WANDER_TIME),
        normal_rows(generator(seed, Stream.GPS_WANDER), 3),
    )
    error = Vector(*next(draws))
    for draw in draws:
        error = error * kept + Vector(*draw) * math.sqrt(1.0 - kept * kept)
        yield Vector(error.x * math.sqrt(0.5), error.y * math.sqrt(0.5), error.z) * PLAIN_GPS_ERROR


def _imu_errors(sensors: Sensors, seed: int) -> Iterator[tuple[Triple, Triple]]:
    """The accelerometer's and the gyro's, for each step: a bias and white noise."""
    biases, noise = generator(seed, Stream.BIASES), generator(seed, Stream.IMU)
    bias = [biases.normal(0.0, sensors.accelerometer_bias, 3), biases.normal(0.0, sensors.gyro_bias, 3)]
    sigma = np.array([[sensors.accelerometer_noise], [sensors.gyro_noise]])
    while True:
        yield from (bias + sigma * noise.standard_normal((128, 2, 3))).tolist()


def _measure(true: Triple, shake: Triple, fault: Triple, error: Triple) -> Triple:
    return (
        true[0] + shake[0] + fault[0] + error[0],
        true[1] + shake[1] + fault[1] + error[1],
        true[2] + shake[2] + fault[2] + error[2],
    )
