"""The shortest way from a motion to rest that keeps within limits. Played backwards it is a run-up."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gacore._compiler import jitable
from gacore.algebra import ZERO_VECTOR, Vector, dot, norm
from gacore.trajectories.reference import Motion
from gacore.trajectories.spline import HERMITE

__all__ = ["LegLimits"]

AT_REST = 0.1
"""m/s. A path that is slower at an end is at rest there: a fitted curve is seldom any stiller."""
PEAK_TO_MEAN = 2.25
"""Of the deceleration in a braking from a steady speed: 2.19, and the spacing of `_DURATIONS`."""

_DURATIONS = 0.5 * 1.025 ** np.arange(195)
"""Seconds. Those that a braking may have, up to a minute. A quicker one would be a mere twitch."""
_HEADROOM = 1.05
"""A motion that is beyond a limit already may grow by this factor while it is turned round."""
_SPEED_HEADROOM = 1.01
_DETOUR = 1.25
"""A braking that matches more derivatives may be this many times as long as the shortest."""
_NO_DISTANCE = 0.005
"""m."""


class LegLimits(NamedTuple):
    """The most that a run-up or a braking may ask for. The defaults suit any vehicle that flies well."""

    speed: float = math.inf
    """m/s: the top speed of the path. A leg may always keep the speed at which it meets the path."""
    sideways: float = 4.0
    """Horizontal acceleration, m/s2."""
    upward: float = 4.0
    """m/s2."""
    downward: float = 4.0
    """m/s2."""
    jerk: float = 18.0
    """m/s3. Near a hover, gravity times the body rate."""
    snap: float = 160.0
    """m/s4. Near a hover, gravity times the angular acceleration."""


class Braking(NamedTuple):
    """The polynomial of degree eight from a motion to rest."""

    start: Motion
    rest: Vector
    duration: float
    length: float
    """Of its path, m."""


@jitable
def braking_time(speed: float) -> float:
    """Seconds within which the default limits stop a vehicle that has this steady speed (m/s)."""
    return max(_SHORTEST_STOP, PEAK_TO_MEAN * speed / _DEFAULT_DECELERATION)


_DEFAULT_DECELERATION = LegLimits().sideways
_SHORTEST_STOP = 0.8
"""Seconds. At a low speed the jerk and the snap set the time, and they never ask for more."""


def shortest_braking(motion: Motion, limits: LegLimits) -> Braking:
    """The smoothest braking that is about as short as any within the limits.

    To carry on a path's jerk or snap can lead far astray, though the path was about to stand still. They
    are then dropped, and so is an acceleration that would make the braking faster than the path.
    """
    candidates = [_quickest(start, limits) for start in _ever_plainer(motion)]
    if min(excess for excess, _ in candidates) > 1.0:
        candidates.append(_quickest(_without_speeding_up(motion), limits))
    excess = min(excess for excess, _ in candidates)
    fitting = [braking for own_excess, braking in candidates if not own_excess > excess]
    allowed = _DETOUR * min(braking.length for braking in fitting) + _NO_DISTANCE
    return next(braking for braking in fitting if not braking.length > allowed)


def _ever_plainer(motion: Motion) -> list[Motion]:
    """The motions from which a braking may start: the given one, then those with less of it."""
    position, velocity, acceleration = motion[:3]
    plainer = [motion, Motion(position, velocity, acceleration)]
    if norm(velocity) < AT_REST:
        plainer.append(Motion(position))
    return list(dict.fromkeys(plainer))


def _without_speeding_up(motion: Motion) -> Motion:
    position, velocity, acceleration = motion[:3]
    speeding_up = max(dot(acceleration, velocity), 0.0) / max(dot(velocity, velocity), 1e-12)
    return Motion(position, velocity, acceleration - velocity * speeding_up)


def _quickest(start: Motion, limits: LegLimits) -> tuple[float, Braking]:
    """The quickest braking within the limits, or else the nearest to them; and by what factor it is over."""
    given = np.array(start[1:])
    # By derivative (velocity to snap), duration, moment and axis. `@` could wait for BLAS's threads.
    motions = np.einsum("rk,ka->ra", _RESPONSES, given).reshape(4, len(_DURATIONS), -1, 3)
    speed, _, jerk, snap = np.sqrt(np.einsum("otma,otma->otm", motions, motions))
    north, east, down = np.moveaxis(motions[1], -1, 0)
    shares = [_share(speed, limits.speed, _SPEED_HEADROOM)]
    for asked, limit in zip((np.hypot(north, east), -down, down, jerk, snap), limits[1:], strict=True):
        shares.append(_share(asked, limit, _HEADROOM))
    excess = np.maximum(np.max(shares, axis=0), 1.0)
    best = int(np.argmin(excess))
    duration = float(_DURATIONS[best])
    way = (_REST * duration ** np.arange(1, 5)) @ given
    length = float(speed[best].mean()) * duration
    return float(excess[best]), Braking(start, start.position + Vector(*way.tolist()), duration, length)


def _share(asked: NDArray[np.float64], limit: float, headroom: float) -> NDArray[np.float64]:
    """For each duration, the share of a limit that is asked for at the worst moment."""
    return np.asarray(asked.max(axis=1) / max(limit, headroom * asked[0, 0], 1e-9))


def reversed_motion(motion: Motion) -> Motion:
    """The same place, with time running backwards."""
    position, velocity, acceleration, jerk, snap = motion
    return Motion(position, ZERO_VECTOR - velocity, acceleration, ZERO_VECTOR - jerk, snap)


def _responses(moments: int) -> NDArray[np.float64]:
    """The matrix from a start's velocity, acceleration, jerk and snap to the same four along each braking."""
    ends = np.vstack([np.zeros(4), np.eye(4), _REST, np.zeros((4, 4))])
    taylor = HERMITE @ ends / np.array([[math.factorial(order)] for order in range(10)])
    polynomial, orders = np.polynomial.polynomial, np.arange(1, 5)
    shares = np.linspace(0.0, 1.0, moments)
    in_a_second = np.array([polynomial.polyval(shares, polynomial.polyder(taylor, k)).T for k in orders])
    scaling = _DURATIONS[None, :, None, None] ** (orders - orders[:, None, None, None])
    return np.asarray(in_a_second[:, None] * scaling).reshape(-1, 4)


_REST = np.array([1.0 / 2.0, 3.0 / 28.0, 1.0 / 84.0, 1.0 / 1680.0])
"""How far a unit of velocity, acceleration, jerk and snap carries in a braking of one second."""
_RESPONSES = _responses(21)
