"""The profiles of an `[attitude]` sweep, and of the whole roll that it may add."""

import math
from dataclasses import dataclass

from gacore import Jet, Profile, SmoothMove, constant

_SLOW_SPAN = math.radians(56.0)
"""Of the roll, around upside down. Within it the hinges meet their stops."""
_TURN_WHILE_UNWINDING = math.radians(20.0)
"""Meanwhile the other hinges must not run out of travel."""
_FADING_TIME = 2.5
"""Seconds."""


@dataclass(frozen=True)
class Cosine:
    """`amplitude cos(frequency t)`."""

    amplitude: float
    frequency: float

    def __call__(self, time: float) -> Jet[float]:
        value = self.amplitude * math.cos(self.frequency * time)
        rate = -self.amplitude * self.frequency * math.sin(self.frequency * time)
        return Jet(value, rate, -value * self.frequency**2)


@dataclass(frozen=True)
class WithWholeTurn:
    """A profile, with a whole turn added from `start` on."""

    profile: Profile
    start: float
    duration: float

    def __call__(self, time: float) -> Jet[float]:
        turn = SmoothMove(constant(0.0), constant(math.tau), self.duration)
        return self.profile(time) + turn(time - self.start)


@dataclass(frozen=True)
class SlowWhenInverted:
    """A whole turn whose middle is slow enough for hinges to unwind. The rest of it takes `duration`."""

    start: float
    duration: float
    unwinding_time: float

    @property
    def slow_time(self) -> float:
        return self.unwinding_time * _SLOW_SPAN / _TURN_WHILE_UNWINDING

    def __call__(self, time: float) -> Jet[float]:
        rate, half = _SLOW_SPAN / self.slow_time, self.duration / 2.0
        slow_for = time - self.start - half
        entry = Jet(math.pi - _SLOW_SPAN / 2.0, rate, 0.0)
        if slow_for < 0.0:
            return SmoothMove(constant(0.0), entry, half)(time - self.start)
        if slow_for < self.slow_time:
            return Jet(entry.value + rate * slow_for, rate, 0.0)
        leaving = Jet(entry.value + _SLOW_SPAN, rate, 0.0)
        return SmoothMove(leaving, constant(math.tau), half)(slow_for - self.slow_time)


@dataclass(frozen=True)
class Paused:
    """A sweep that fades out for such a turn. It would drive hinges onto their stops at the worst time."""

    sweep: Profile
    turn: SlowWhenInverted
    adds_turn: bool

    def __call__(self, time: float) -> Jet[float]:
        turn = self.turn
        fade = SmoothMove(constant(0.0), constant(1.0), _FADING_TIME)
        pauses = turn.start + turn.duration / 8.0 - _FADING_TIME
        resumes = turn.start + turn.duration * 7.0 / 8.0 + turn.slow_time
        swept: Jet[float] = self.sweep(time) * (constant(1.0) - fade(time - pauses) + fade(time - resumes))
        return swept + turn(time) if self.adds_turn else swept
