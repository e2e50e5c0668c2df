"""What every controller is given and what it returns."""

from typing import NamedTuple, Protocol

from gacore._compiler import conform, jitable
from gacore.algebra import ZERO_BIVECTOR, ZERO_VECTOR, Bivector, Rotor, Vector
from gacore.desired_attitude import LEVEL, Turning
from gacore.jets import Jet
from gacore.rigid_body import State
from gacore.tilts import UPRIGHT, Tilts, tilted_axis_jet
from gacore.trajectories.reference import Motion, Reference

__all__ = ["Command", "Controller", "Observation"]

_REFERENCE_TYPES = (Vector, Vector, Vector, Vector, Vector, Rotor, Bivector, Bivector)
"""Those of a reference's motion, and then of its preferred attitude."""


UNNAMED_TILT = float("0")
"""Zero, but an object of its own, by which a command that names no tilt is told from one that names zero."""


class Observation(NamedTuple):
    """The vehicle at `time` (s), as well as it is known."""

    time: float = 0.0
    state: State = State()
    tilt: Jet[float] = Jet(0.0, 0.0, 0.0)
    """The tilt of the whole thrust, rad: the servo's angle if all rotors tilt. It trails the command."""
    push: Jet[Vector] = Jet(ZERO_VECTOR, ZERO_VECTOR, ZERO_VECTOR)
    """The acceleration that thrust, gravity and still-air drag do not explain, m/s2, world axes."""
    torque: Bivector = ZERO_BIVECTOR
    """The torque that the rotors do not explain, N m, body axes."""
    rotor_torque: Bivector = ZERO_BIVECTOR
    """What the rotors are modelled to be giving, N m, body axes. It trails the command."""
    right_tilt: Jet[float] = Jet(0.0, 0.0, 0.0)
    """How far hinges lean the whole thrust to the right, rad."""
    hinges: Tilts = UPRIGHT
    """Where the hinges are, for those two tilts."""
    tilt_error: float = 0.0
    """How much further forward they are than they were told to go, rad."""


class Command(NamedTuple):
    """What a controller asks for."""

    thrust: float
    """N, all rotors together."""
    torque: Bivector
    """N m, body axes."""
    tilt: float = UNNAMED_TILT
    """The servo's angle, rad, positive forward. A plug-in that leaves it out gets the scenario's."""
    desired: Turning = LEVEL
    """The attitude aimed at, for the log."""
    expected_acceleration: Bivector = ZERO_BIVECTOR
    """Angular acceleration (rad/s2, body axes) that the autopilot's derivative term must not resist."""
    right_tilt: float = 0.0
    """The hinges' angle that pushes to the right, rad, on a vehicle that has such hinges."""
    side_force: Vector = ZERO_VECTOR
    """N across the thrust axis, body axes. Only canted rotors give it."""
    rate_change: Bivector = ZERO_BIVECTOR
    """rad/s from the observed body rate to one that the autopilot's own rate loop is to reach."""


class Controller(Protocol):
    """Anything that turns an observation and a reference into a command."""

    def __call__(self, observation: Observation, reference: Reference, /) -> Command:
        """`reference` is for `observation.time`."""


@jitable
def observed_axis(observation: Observation) -> Jet[Vector]:
    """The thrust axis in body axes, as the hinges have it."""
    return tilted_axis_jet(observation.tilt, observation.right_tilt)


def checked_state(state: State) -> State:
    if type(state) is State and tuple(map(type, state)) == (Vector, Vector, Rotor, Bivector):
        return state
    return conform(state, State(), "state")


def checked_reference(reference: Reference) -> Reference:
    if (
        type(reference) is Reference
        and type(reference.motion) is Motion
        and type(reference.preferred) is Turning
        and tuple(map(type, (*reference.motion, *reference.preferred))) == _REFERENCE_TYPES
    ):
        return reference
    return conform(reference, Reference(), "reference")
