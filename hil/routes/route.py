"""What every route answers. Nothing outside this package asks which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from hil.parameters.servo_curves import OutputScale, centring_obstacle
from hil.parameters.settings import FirmwareSettings
from hil.px4.client import Client
from hil.px4.modes import OFFBOARD_LOSS_ACTIONS, Mode
from hil.px4.outputs import Output
from hil.px4.parameters import Value
from hil.px4.servo_mix import ServoInputs
from hil.scenario.vehicle import Vehicle


class SideEffect(NamedTuple):
    """Something else in PX4 that meets a servo on its route."""

    name: str
    found: str
    fix: str


class TiltEncoder:
    """Turns a tilt into what one autopilot takes. This one is for no route, and sends nothing."""

    period: float | None = None
    """Between frames while the tilt moves (s). None if it has no frames of its own."""

    def servo_inputs(self, angles: Sequence[float]) -> ServoInputs | None:
        """What a setpoint must carry for these angles of the hinges, if it carries them."""
        return None

    def motor_outputs(self, angles: Sequence[float]) -> list[float]:
        """The outputs of the servos that PX4 takes for motors, if it does."""
        return []

    def frames(self, tilt: float, claim: bool) -> list[bytes]:
        """The MAVLink frames that command a tilt. With `claim` they first take control of the servos."""
        return []

    @property
    def in_command(self) -> bool:
        """Whether PX4 passes our tilt on, as far as it tells."""
        return True

    @property
    def rival(self) -> tuple[int, int] | None:
        """Another sender that has taken the servos."""
        return None


class Route(ABC):
    """One way for the tilt to get to the servos' outputs. It has no state and no socket."""

    name: str
    """As in `servo.route`."""
    described: str
    scale: OutputScale
    mean_age: float
    """How much older than a setpoint a tilt is on average, when it acts (s)."""
    failsafe = Mode.HOLD
    """For lost setpoints. Hold leaves the pilot the most time."""
    in_own_modes: str
    """Where the servo stands while PX4 flies."""
    in_thrust_vector = False
    """The tilt travels in the setpoint's thrust. Only so can hinges move in more than one pattern."""

    def __repr__(self) -> str:
        return self.name

    @abstractmethod
    def functions(self, vehicle: Vehicle) -> list[int]:
        """The output function of each servo."""

    def vehicle_obstacle(self, vehicle: Vehicle) -> str | None:
        """Why it cannot carry this vehicle's servos, if it cannot."""
        if vehicle.hinges and not self.in_thrust_vector:
            return "[[hinges]] go only by the allocator"
        centred = vehicle.hinge_tables() if self.scale is OutputScale.CENTRED else []
        return next(filter(None, map(centring_obstacle, centred)), None)

    def firmware_obstacle(self, settings: Mapping[str, Value], ours: Collection[Output] = ()) -> str | None:
        """Why this autopilot cannot be set up for it. `ours` are the outputs of the tilt servos."""
        return None

    def restart_obstacle(self, settings: FirmwareSettings, gimbal_runs: bool) -> str | None:
        """Why it could serve only after a reboot."""
        return None

    def parameters(self, vehicle: Vehicle) -> dict[str, Value]:
        """What it needs of PX4's modules."""
        return {}

    def parameters_beside_another_plant(self, vehicle: Vehicle) -> dict[str, Value]:
        """Those of them that do not describe the vehicle."""
        return {}

    def faults(self, vehicle: Vehicle, settings: FirmwareSettings, gimbal_runs: bool) -> str | None:
        """What keeps an autopilot that is set up for it from passing our tilt through, with the remedy."""
        return None

    def side_effects(self, vehicle: Vehicle, settings: FirmwareSettings) -> Iterator[SideEffect]:
        yield from ()

    @abstractmethod
    def levelling(self, settings: FirmwareSettings) -> tuple[str | None, str | None]:
        """When PX4 levels the rotors after a dead link. If it does not, the route's remedy, if any."""

    def test_value(self, output: float, settings: Mapping[str, Value]) -> float:
        """What PX4's actuator test must be given for this output."""
        return output

    @abstractmethod
    def encoder(self, vehicle: Vehicle, settings: Mapping[str, Value], client: Client) -> TiltEncoder: ...


def for_offboard_loss(mode: Mode) -> dict[str, Value]:
    """The setting that makes a mode the failsafe for lost setpoints."""
    return {
        "COM_OBL_RC_ACT": next(action for action, other in OFFBOARD_LOSS_ACTIONS.items() if other is mode)
    }
