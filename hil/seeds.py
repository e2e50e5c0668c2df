"""One independent random stream for each job, so that changing one job leaves the others' numbers alone."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The jobs that draw random numbers."""

    WIND = 0
    IMU = 1
    SLOW_SENSORS = 2
    GPS = 3
    BIASES = 4
    COMMANDS = 5
    STATES = 6
    MOTORS = 7
    GPS_WANDER = 8
    MOCAP = 9
    MOCAP_DROPOUTS = 10
    MOTOR_COMMANDS = 11
    GYRO_SAMPLES = 12


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng([seed, stream])


def normal_rows(random: np.random.Generator, width: int) -> Iterator[list[float]]:
    """Endless rows of standard normal numbers, drawn in blocks for speed."""
    while True:
        yield from random.standard_normal((128, width)).tolist()
