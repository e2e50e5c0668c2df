"""What the runner publishes, and the interface of those who listen."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from gacore import ZERO_VECTOR, ControlStep, Learnt, Reference, Rotor, State, Vector
from hil.controllers.signals import Signals
from hil.plant.dynamics import PlantModel, PlantState
from hil.plant.hinges import forward_tilt
from hil.px4.events import Landmark
from hil.px4.firmware import Setpoint
from hil.telemetry.phase import Phase
from hil.telemetry.summary import Summary


class Level(IntEnum):
    """A message's severity. Syslog's numbers, which MAVLink and ULog use too."""

    ERROR = 3
    WARNING = 4
    INFO = 6
    DEBUG = 7
    """Logged, but not shown."""


class TrueState(NamedTuple):
    """What our plant knows of the vehicle."""

    state: State
    tilt: float
    """The forward one."""
    wind: Vector
    hinges: tuple[float, ...] = ()
    """Each one's angle."""


def true_state(world: PlantModel, truth: PlantState) -> TrueState:
    angles = tuple(angle.value for angle in truth.hinges) or (0.0,)
    return TrueState(truth.state, forward_tilt(world.airframe.geometry, truth.hinges), truth.wind, angles)


class LinkHealth(NamedTuple):
    """The link's delay and loss."""

    round_trip: float = 0.0
    state_age: float = 0.0
    loss: float = 0.0
    states: int = 0


class Snapshot(NamedTuple):
    """The flight at one moment. Every position is in the run's one frame."""

    time: float
    phase: Phase
    course_time: float | None
    """Since the start of the trajectory, once that is fixed."""
    estimate: State | None
    truth: TrueState | None
    reference: Reference | None
    step: ControlStep | None
    setpoint: Setpoint | None
    """Rate, and normalised thrust and torque, as sent to the autopilot."""
    tilt_command: float
    motors: Sequence[float] | None
    armed: bool
    airborne: bool
    nav_state: int
    link: LinkHealth
    step_time: float
    """The longest that a control step took since the last snapshot (s, wall clock)."""
    lateness: float
    """The most that the loop fell behind its schedule since then (s, wall clock)."""
    learnt: Learnt | None = None
    hinge_commands: Sequence[float] = ()
    """For `[[hinges]]`: the angle that each is told (rad). Without our plant it lacks PX4's own yaw."""
    battery: float | None = None
    """The share of its charge that is left."""
    signals: Signals | None = None
    """A user's controller's own, while it flies."""
    landmark: Landmark | None = None
    """Where the autopilot has the run's frame on the Earth."""

    def error(self) -> Vector | None:
        """Position less reference: the true one if there is one, else the estimate brought up to now."""
        if self.reference is None or self.estimate is None:
            return None
        return self.best_state().position - self.reference.motion.position

    def wanted_attitude(self) -> Rotor | None:
        """The fuselage's, where the scenario wants one: with `[attitude]`, or a tilt that the law chooses."""
        return self.reference.preferred.attitude if self.reference and self.reference.coordination else None

    def best_state(self) -> State:
        return self.truth.state if self.truth else self.present_estimate()

    def present_estimate(self) -> State:
        (position, velocity, attitude, rate), age = self.estimate or State(), self.link.state_age
        acceleration = self.reference.motion.acceleration if self.reference else ZERO_VECTOR
        parts = zip(position, velocity, acceleration, strict=True)
        return State(
            Vector(*[x + (v + a * (age / 2.0)) * age for x, v, a in parts]), velocity, attitude, rate
        )


class Listener:
    """Something that follows a flight, such as the log.

    No method may block or raise: they are called between control steps.
    """

    def begin(self, time: float, parameters: Mapping[str, int | float], autopilot: str) -> None:
        """The autopilot is known. Samples follow."""

    def sample(self, snapshot: Snapshot) -> None:
        pass

    def message(self, time: float, level: Level, text: str) -> None:
        pass

    def frame_fixed(self, time: float, offset: Vector) -> None:
        """The run's frame has been fixed. `offset` is taken off the autopilot's position from now on."""

    def setpoint(self, time: float, asked: Sequence[float]) -> None:
        """A planner asks for a position, a velocity, an acceleration, a heading and its rate, or NaN."""

    def finished(self, summary: Summary) -> None:
        """The run is judged, and its files are written."""


class Feed(Listener):
    """Hands all that it is told to each of its listeners."""

    def __init__(self, *listeners: Listener) -> None:
        self.listeners = list(listeners)

    def begin(self, time: float, parameters: Mapping[str, int | float], autopilot: str) -> None:
        for listener in self.listeners:
            listener.begin(time, parameters, autopilot)

    def sample(self, snapshot: Snapshot) -> None:
        for listener in self.listeners:
            listener.sample(snapshot)

    def message(self, time: float, level: Level, text: str) -> None:
        for listener in self.listeners:
            listener.message(time, level, text)

    def frame_fixed(self, time: float, offset: Vector) -> None:
        for listener in self.listeners:
            listener.frame_fixed(time, offset)

    def setpoint(self, time: float, asked: Sequence[float]) -> None:
        for listener in self.listeners:
            listener.setpoint(time, asked)

    def finished(self, summary: Summary) -> None:
        for listener in self.listeners:
            listener.finished(summary)
