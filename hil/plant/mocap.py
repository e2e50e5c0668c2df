"""A simulated motion capture system."""

from collections import deque

from gacore import Bivector, Rotor, State, Vector, angle_of, rotation
from gacore.control.gains import apply
from hil.scenario.axes import axes_matrix
from hil.scenario.world import Sensors
from hil.seeds import Stream, generator, normal_rows

_RATE = 100.0
_MARKER_SPREAD = 0.15
_MEAN_GAP = 3.0
"""Frames."""


class SimulatedMocap:
    """Late and noisy poses at 100 Hz, with drop-outs. Call `read` once every `step` seconds."""

    def __init__(self, sensors: Sensors, seed: int, step: float) -> None:
        self._noise, self._step = sensors.mocap_noise, step
        x, y, z = (Vector(*column) for column in zip(*axes_matrix(sensors.mocap_mixup), strict=True))
        self._mixup = x, y, z
        self._draws = normal_rows(generator(seed, Stream.MOCAP), 6)
        self._chance = generator(seed, Stream.MOCAP_DROPOUTS)
        self._hiding = sensors.mocap_dropouts / (1.0 - sensors.mocap_dropouts) / _MEAN_GAP
        steps, self._between = divmod(sensors.mocap_delay / step + 1e-9, 1.0)
        self._past: deque[State] = deque(maxlen=int(steps) + 2)
        self._count = self._frame = 0
        self._hidden = False
        self._pose: tuple[Vector, Rotor] | None = None

    def read(self, state: State, frozen: bool) -> tuple[Vector, Rotor] | None:
        """The position and attitude, if a frame is due. A `frozen` system repeats its last."""
        self._past.append(state)
        self._count += 1
        frame, self._frame = self._frame, int(self._count * self._step * _RATE + 1e-6)
        if frame == self._frame:
            return None
        if not frozen:
            self._pose = self._measure(self._past[0], self._past[1])
        chance = self._chance.random()
        self._hidden = chance > 1.0 / _MEAN_GAP if self._hidden else chance < self._hiding
        return None if self._hidden else self._pose

    def _measure(self, older: State, newer: State) -> tuple[Vector, Rotor]:
        noise = next(self._draws)
        position = newer.position + (older.position - newer.position) * self._between
        turn = angle_of(~newer.attitude * older.attitude) * self._between
        return (
            apply(self._mixup, position) + Vector(*noise[:3]) * self._noise,
            newer.attitude * rotation(turn + Bivector(*noise[3:]) * (self._noise / _MARKER_SPREAD)),
        )
