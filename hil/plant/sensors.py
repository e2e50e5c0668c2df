"""What the autopilot's sensors read."""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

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
        biases = generator(seed, Stream.BIASES)
        self._accelerometer_bias = biases.normal(0.0, sensors.accelerometer_bias, 3).tolist()
        self._gyro_bias = biases.normal(0.0, sensors.gyro_bias, 3).tolist()
        self._imu_noise = normal_rows(generator(seed, Stream.IMU), 6)
        self._slow_noise = normal_rows(generator(seed, Stream.SLOW_SENSORS), 4)
        self._gps_noise = normal_rows(generator(seed, Stream.GPS), 6)
        steps, self._between = divmod(sensors.gps_delay / STEP + 1e-9, 1.0)
        self._past: deque[State] = deque(maxlen=int(steps) + 2)
        self._count = 0
        self._wander = _wander(seed) if sensors.gps == "plain" else None
        self._mocap = SimulatedMocap(sensors, seed, STEP) if sensors.is_mocap else None

    def read(self, truth: PlantState) -> Readings:
        sensors, faults, noise = self._sensors, self.faults, next(self._imu_noise)
        self._past.append(truth.state)
        self._count += 1
        force, rate = truth.specific_force, truth.state.rate
        if any(truth.rough.shake) or any(truth.rough.gyro_shake):
            force, rate = force + truth.rough.shake, rate + truth.rough.gyro_shake
        pose = self._mocap.read(truth.state, faults.mocap_frozen) if self._mocap else None
        return Readings(
            _measure(
                force,
                self._accelerometer_bias,
                faults.accelerometer_bias,
                sensors.accelerometer_noise,
                noise,
            ),
            _measure(rate, self._gyro_bias, faults.gyro_bias, sensors.gyro_noise, noise[3:]),
            self._read_slow(truth.state) if self._count % _SLOW_EVERY == 1 else None,
            self._read_gps() if self._count % _GPS_EVERY == 0 and not (faults.lost or self._mocap) else None,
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


def _measure(true: Triple, bias: list[float], fault: Vector, sigma: float, noise: list[float]) -> Triple:
    return (
        true[0] + bias[0] + fault[0] + sigma * noise[0],
        true[1] + bias[1] + fault[1] + sigma * noise[1],
        true[2] + bias[2] + fault[2] + sigma * noise[2],
    )
