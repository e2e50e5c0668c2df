"""Numbers over time with exact derivatives, for the heading and the tilt."""

import math
from dataclasses import dataclass

from gacore.jets import Jet

__all__ = ["Logistic", "Sine", "SmoothMove", "Steady"]


@dataclass(frozen=True)
class Steady:
    """A constant."""

    value: float = 0.0

    def __call__(self, time: float) -> Jet[float]:
        return Jet(self.value, 0.0, 0.0)


@dataclass(frozen=True)
class Sine:
    """`mean + amplitude sin(frequency t)`."""

    mean: float
    amplitude: float
    frequency: float

    def __call__(self, time: float) -> Jet[float]:
        swing = self.amplitude * math.sin(self.frequency * time)
        rate = self.amplitude * self.frequency * math.cos(self.frequency * time)
        return Jet(self.mean + swing, rate, -swing * self.frequency**2)


@dataclass(frozen=True)
class Logistic:
    """`height / (1 + exp(-steepness (t - middle)))`."""

    height: float
    middle: float
    steepness: float

    def __call__(self, time: float) -> Jet[float]:
        share = 0.5 + 0.5 * math.tanh(0.5 * self.steepness * (time - self.middle))
        rate = self.height * self.steepness * share * (1.0 - share)
        return Jet(self.height * share, rate, rate * self.steepness * (1.0 - 2.0 * share))


@dataclass(frozen=True)
class SmoothMove:
    """The quintic from one jet to another in `duration` seconds. It stays at the second afterwards."""

    start: Jet[float]
    end: Jet[float]
    duration: float

    def __call__(self, time: float) -> Jet[float]:
        span = self.duration
        if time >= span:
            return self.end
        u = max(time, 0.0) / span
        x, v, a = self.start.value, self.start.rate * span, self.start.acceleration * span**2
        gap = self.end.value - x - v - a / 2.0
        rate_gap, acceleration_gap = self.end.rate * span - v - a, self.end.acceleration * span**2 - a
        c3 = 10.0 * gap - 4.0 * rate_gap + acceleration_gap / 2.0
        c4 = -15.0 * gap + 7.0 * rate_gap - acceleration_gap
        c5 = 6.0 * gap - 3.0 * rate_gap + acceleration_gap / 2.0
        return Jet(
            x + u * (v + u * (a / 2.0 + u * (c3 + u * (c4 + u * c5)))),
            (v + u * (a + u * (3.0 * c3 + u * (4.0 * c4 + u * 5.0 * c5)))) / span,
            (a + u * (6.0 * c3 + u * (12.0 * c4 + u * 20.0 * c5))) / span**2,
        )
