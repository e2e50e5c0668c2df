"""Tells from the estimate alone when a vehicle that we bring down is on the ground.

It takes three steps, and each can be taken back:
1. The descent stops, which may be the ground.
2. The thrust is lowered. In the air the vehicle would sink again, and on the ground it does not.
3. Only then are the rotors stopped, and started again if the vehicle falls after all.

The ground's height is not needed, so it may differ from that of the take-off.
"""

from typing import NamedTuple

from gacore import (
    ZERO_BIVECTOR,
    Command,
    Controller,
    Observation,
    Reference,
    State,
    Tuning,
    Turning,
    norm,
)
from gacore.airframe_model import AirframeModel
from gacore.control.cascade import attitude_loop
from gacore.geometry import Geometry
from hil.mission.evidence import Evidence

DESCENT_SPEED = 0.6
"""m/s: a little under that of PX4's own Land, since a tilted vehicle touches with two legs."""
_STOPPED = 0.3
"""m/s. Half of the descent's speed."""
_STOPPED_FOR = 0.015
"""Seconds: three states. Any longer, and the controller would start to fight the ground."""
_STOPPED_HIGH_UP_FOR = 1.5
"""Seconds. A damaged vehicle descends unevenly, and can ill afford a needless low thrust."""
_QUICK_LAG = 0.04
"""Seconds. The times here allow for rotors that are this quick."""
_LOW_THRUST = 0.6
"""Of the weight. It leaves the rotors enough torque to keep the vehicle from tipping over."""
_CARRIED_FOR = 0.25
"""Seconds. On the low thrust a vehicle in the air gains 0.9 m/s in this time."""
_SINKING = 0.4
"""m/s. Half of that, and more than the impact leaves in the estimate."""
_SETTLING = 0.2
"""m. What a vehicle on the ground may still drop, besides tipping onto its other legs."""
_FALLING = 3.0
"""m/s. The impact alone can make the estimate sink, but not this fast."""
_FALLS_WITHIN = 0.8
"""Seconds after the cut. A later descent is the estimator's drift."""
_FALLING_FOR = 0.02
"""Seconds: a few states."""


class _Foot(NamedTuple):
    down: float
    """m."""
    sinking: float
    """m/s."""


def _lowest_foot(state: State, geometry: Geometry) -> _Foot:
    """The height and the vertical speed of the lowest rotor, which stands for the leg under it.

    A tilted vehicle touches with the legs there first, and its centre sinks on as it tips onto the others.
    """
    foot = max(geometry.positions, key=lambda position: state.attitude.rotate(position).z)
    down = state.position.z + state.attitude.rotate(foot).z
    return _Foot(down, state.velocity.z + state.attitude.rotate(foot | state.rate).z)


class Stop:
    """Watches a descent for the vehicle to stop while the reference goes on down."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._stopped = Evidence()

    def follow(self, time: float, state: State, reference: Reference, is_likely: bool = True) -> bool:
        """Take in a state. Returns whether it has stopped. Where that is not likely, it takes longer."""
        # The foot shows it sooner, and the centre does not mistake a wobble for it.
        sinking = (_lowest_foot(state, self._geometry).sinking + state.velocity.z) / 2.0
        wanted = reference.motion.velocity.z
        lasted = self._stopped.follow(time, wanted > _STOPPED and sinking < wanted / 2.0)
        return lasted >= (_STOPPED_FOR if is_likely else _STOPPED_HIGH_UP_FOR)


def spin_down_time(geometry: Geometry) -> float:
    """The seconds more that slow rotors take to reach the low thrust."""
    return 4.0 * max(geometry.lag - _QUICK_LAG, 0.0)


def low_thrust_controller(airframe: AirframeModel, tuning: Tuning) -> Controller:
    """Gives the low thrust, and only damps the body rates. To hold an attitude would rock the vehicle."""
    thrust = _LOW_THRUST * airframe.weight

    def command(observation: Observation, reference: Reference, /) -> Command:
        as_it_is = Turning(observation.state.attitude)
        torque, _ = attitude_loop(airframe, tuning, observation, as_it_is, ZERO_BIVECTOR)
        return Command(thrust, torque, reference.tilt, as_it_is)

    return command


class GroundContact:
    """Watches a vehicle on the low thrust, to tell whether the ground carries it."""

    def __init__(self, state: State, geometry: Geometry) -> None:
        self._geometry = geometry
        self._stopped_at = _lowest_foot(state, geometry).down
        self._carried = Evidence()
        self._sinking = Evidence()

    def follow(self, time: float, state: State, has_low_thrust: bool) -> None:
        down, sinking = _lowest_foot(state, self._geometry)
        # Either may be what the estimator has wrong, so both must agree.
        stays = down - self._stopped_at < _SINKING * _CARRIED_FOR and sinking < _SINKING
        self._carried.follow(time, has_low_thrust and stays and state.velocity.z > -_STOPPED)
        self._sinking.follow(time, not stays)

    @property
    def is_carried(self) -> bool:
        return self._carried.lasted >= _CARRIED_FOR

    @property
    def is_sinking(self) -> bool:
        return self._sinking.lasted >= _STOPPED_FOR


class FreeFall:
    """Watches a vehicle whose rotors were stopped, in case it was an updraught that carried it."""

    def __init__(self, time: float, state: State, geometry: Geometry) -> None:
        self._until = time + _FALLS_WITHIN
        self._lowest = state.position.z + max(map(norm, geometry.positions)) + _SETTLING
        self._falling = Evidence()

    def follow(self, time: float, state: State) -> bool:
        """Take in a state. Returns whether the vehicle falls."""
        falls = time < self._until and state.position.z > self._lowest and state.velocity.z > _FALLING
        return self._falling.follow(time, falls) >= _FALLING_FOR
