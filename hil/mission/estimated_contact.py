"""Finds in the estimate when and how a vehicle met the ground, for a flight that has no truth.

A landing is a sudden stop of the descent, after which the vehicle lies still and PX4 reports the ground.

After a crash neither can be relied on. The blow clips the accelerometer, so that the estimate goes on
through the ground, and PX4 reports none while the motors fight it. But the gyro shows a wreck at rest.
"""

import math
from collections import deque
from typing import NamedTuple

from gacore import State, norm
from hil.mission.evidence import Evidence
from hil.safety.verdict import FASTEST_SPIN, HARDEST

_SUDDEN = 0.1
"""Seconds within which the ground takes a third of the speed of a descent."""
_SINKING = 0.2
"""m/s. A slower descent is lost in the estimate's noise."""
_VIOLENT = 1.5
"""m/s of a descent lost in that time. A pilot who levels off takes longer."""
_BOUNCES = 0.5
"""Seconds after a stop in which others belong to it."""
_TUMBLES = 4.0
"""The same after a blow."""
_SETTLING = 0.25
"""m by which a vehicle that has touched with one leg may drop onto the others."""
_SETTLES_WITHIN = 2.0
"""Seconds more for that."""
_STILL = 0.5
"""m/s."""
_STILL_FOR = 0.3
"""Seconds. On disarming PX4 reports the ground wherever it is, but a vehicle that falls gains 3 m/s."""
_AT_REST = 0.3
"""rad/s."""
_AT_REST_FOR = 0.5
"""Seconds."""
_GROUND_LEVEL = 0.15
"""m above the take-off point."""
_NEAR = 1.5
"""m of height. A stop further than this from where the vehicle rests was made in the air."""


class _Stop(NamedTuple):
    approach: State = State()
    is_blow: bool = False
    until: float = -math.inf


class EstimatedContact:
    """Follows the estimates. `on_ground` and `approach` are as a `Moment` takes them."""

    def __init__(self) -> None:
        self.on_ground = False
        self.approach = State()
        self.has_had_blow = False
        """Just now, so that it may yet turn out to be a wreck."""
        self._recent: deque[tuple[float, State]] = deque()
        self._stop = _Stop()
        self._still = Evidence()
        self._at_rest = Evidence()

    def follow(self, time: float, state: State, landed: bool, by_pilot: bool) -> None:
        """Take in a state, whether PX4 says that it has `landed`, and whether a pilot flies it."""
        self._find_stop(time, state, by_pilot)
        stop = self._stop
        self.has_had_blow = stop.is_blow and time < stop.until
        has_hit = self.has_had_blow and -state.position.z < _GROUND_LEVEL
        rests = self._at_rest.follow(time, has_hit and norm(state.rate) < _AT_REST) >= _AT_REST_FOR
        is_wreck = rests or (has_hit and self._spin_is_stopped())
        is_still = self._still.follow(time, landed and norm(state.velocity) < _STILL) >= _STILL_FOR
        self.on_ground = is_wreck or is_still or (self.on_ground and landed)
        stopped_here = abs(state.position.z - stop.approach.position.z) < _NEAR
        self.approach = stop.approach if stopped_here or is_wreck else state

    def _find_stop(self, time: float, state: State, by_pilot: bool) -> None:
        recent = self._recent
        recent.append((time, state))
        while len(recent) > 2 and recent[1][0] <= time - _SUDDEN:
            recent.popleft()
        then, before = recent[0]
        sinking = before.velocity.z
        # After a gap in the states, only so much of the loss is known to have been sudden.
        loss = (sinking - state.velocity.z) * _SUDDEN / max(time - then, _SUDDEN)
        stops = sinking > _SINKING and loss > min(sinking / 3.0, _VIOLENT)
        lost_speed = norm(before.velocity) - norm(state.velocity)
        is_rammed = stops and (lost_speed > HARDEST or (sinking > HARDEST and loss > _VIOLENT))
        # Only a pilot would dive on purpose below where the vehicle took off.
        dives = not by_pilot and sinking > HARDEST and before.position.z < -_GROUND_LEVEL <= state.position.z
        is_blow = is_rammed or dives or self._spin_is_stopped()
        if not (stops or is_blow):
            return
        stop = self._stop if self._goes_on(time, before) else _Stop(before, False, time + _BOUNCES)
        if is_blow and not stop.is_blow:
            # A dive is noticed before the ground has changed anything, so its fastest state is its last.
            fastest = max((one for _, one in recent), key=lambda one: one.velocity.z)
            stop = _Stop(fastest if dives and not stops else before, True, time + _TUMBLES)
        elif norm(before.velocity) > norm(stop.approach.velocity):
            # The contact may have turned the vehicle by now, but a fall gains speed to its last moment.
            stop = stop._replace(approach=stop.approach._replace(velocity=before.velocity))
        self._stop = stop

    def _spin_is_stopped(self) -> bool:
        """Whether a descending vehicle's yaw has stopped as no rotors can stop it, by two states in a row."""
        (_, first), *later = self._recent
        if first.velocity.z <= _SINKING or not later:
            return False
        return min(abs(first.rate.e12), abs(later[0][1].rate.e12)) - abs(later[-1][1].rate.e12) > FASTEST_SPIN

    def _goes_on(self, time: float, state: State) -> bool:
        """Whether a stop from this state belongs to the last one."""
        first, is_blow, until = self._stop
        is_gentle = not is_blow and norm(first.velocity) <= HARDEST
        settles = is_gentle and abs(state.position.z - first.position.z) < _SETTLING
        return time < until + _SETTLES_WITHIN * settles
