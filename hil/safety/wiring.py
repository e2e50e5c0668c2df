"""The speed controllers on a board's outputs, and the throttle that some parameters would give each.

No parameter says what is plugged in. So the present ones are believed: an output that has a motor's function
feeds a speed controller, and that stands still at the pulse which it gets while disarmed.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from hil.parameters.output_roles import Duty, mixed_outputs, role_of
from hil.parameters.output_signals import OutputSignal, OutputState, idle_value, pulse, signal_of
from hil.parameters.servo_outputs import is_inverted, present_span
from hil.px4.allocator import is_declared_as_servo, is_reversible
from hil.px4.outputs import MOTORS, Output
from hil.px4.parameters import Value

ONE_WAY_STOP, TWO_WAY_STOP, _FULL_THROTTLE = 1000.0, 1500.0, 2000.0
"""The usual pulses (us)."""
_FULL_NUMBER = 8191.0
"""DroneCAN's full throttle."""
SINCE_SIGNED_THRUST = "CA_REV_THR_FRAC"
"""PX4 gained this as it began to send DroneCAN a signed thrust, and DShot 3D a one-way rotor's true idle."""


class SpeedController(NamedTuple):
    """What an output is taken to feed."""

    two_way: bool
    stop: float
    """The pulse (us) at which it stands still. A one-way one does at any shorter pulse too."""

    def throttle_at(self, width: float) -> float:
        throttle = (width - self.stop) / max(_FULL_THROTTLE - self.stop, 1.0)
        return max(-1.0 if self.two_way else 0.0, min(throttle, 1.0))


def speed_controllers(
    parameters: Mapping[str, Value], named: Collection[Output] = ()
) -> dict[Output, SpeedController]:
    """Those of a board with these parameters. The user has `named` some outputs as the servos'."""
    functions = mixed_outputs(parameters)
    motors = {output: MOTORS.index(function) for output, function in functions.items() if function in MOTORS}
    return {
        output: _speed_controller(output, motor, parameters)
        for output, motor in motors.items()
        if not _feeds_a_servo(output, motors, parameters, output in named)
    }


def _feeds_a_servo(
    output: Output, motors: Mapping[Output, int], parameters: Mapping[str, Value], is_named: bool
) -> bool:
    """The allocator's word is not enough: a push of a quadrotor may have left it on a hexarotor's Motor 5."""
    if not is_declared_as_servo(motors[output], parameters):
        return False
    if any(
        other.bank == output.bank and motor > motors[output] and not is_declared_as_servo(motor, parameters)
        for other, motor in motors.items()
    ):
        return False
    signal = signal_of(output, parameters)
    if is_named or signal is not OutputSignal.PWM:
        return is_named or signal is OutputSignal.SIMULATED
    least, most = present_span(output, parameters).ends
    return least < parameters[output.parameter("DIS")] < most


def _speed_controller(output: Output, motor: int, parameters: Mapping[str, Value]) -> SpeedController:
    signal = signal_of(output, parameters)
    if signal is OutputSignal.PWM:
        disarmed = pulse(output, parameters, OutputState.DISARMED)
        if disarmed > (ONE_WAY_STOP + TWO_WAY_STOP) / 2.0 and not is_declared_as_servo(motor, parameters):
            return SpeedController(True, disarmed)
        least = disarmed + present_span(output, parameters).ends[0] - parameters[output.parameter("DIS")]
        return SpeedController(False, min(least, max(disarmed, ONE_WAY_STOP)))
    if signal is OutputSignal.DSHOT:
        two_way = bool(parameters.get("DSHOT_3D_ENABLE"))
    else:
        two_way = is_reversible(motor, parameters)
    return SpeedController(two_way, TWO_WAY_STOP if two_way else ONE_WAY_STOP)


def throttle(
    output: Output, controller: SpeedController, parameters: Mapping[str, Value], state: OutputState
) -> float:
    """What the speed controller makes of the output, from -1 to 1."""
    signal = signal_of(output, parameters)
    if role_of(output, parameters).duty is Duty.NONE or signal is OutputSignal.SIMULATED:
        return 0.0
    if signal is OutputSignal.PWM:
        return controller.throttle_at(pulse(output, parameters, state))
    if signal is OutputSignal.BUS and state is OutputState.FAILSAFE:
        return max(parameters.get(output.parameter("FAIL"), 0), 0) / _FULL_NUMBER
    idle = idle_value(output, parameters)
    if state is not OutputState.ARMED or idle is None:
        return 0.0
    if idle < 0.0 and is_inverted(output, parameters):
        return 1.0
    if signal is OutputSignal.DSHOT:
        return _dshot_idle(controller, parameters, runs_both_ways=idle == 0.0)
    return _bus_idle(output, parameters, runs_both_ways=idle == 0.0)


def _dshot_idle(controller: SpeedController, parameters: Mapping[str, Value], runs_both_ways: bool) -> float:
    """In 3D mode the lower half of DShot's numbers is reverse, and the upper half forward."""
    in_3d = bool(parameters.get("DSHOT_3D_ENABLE"))
    if not controller.two_way:
        return 0.5 if runs_both_ways or in_3d else 0.0
    return 0.0 if runs_both_ways or (in_3d and SINCE_SIGNED_THRUST in parameters) else -1.0


def _bus_idle(output: Output, parameters: Mapping[str, Value], runs_both_ways: bool) -> float:
    least, most = (parameters.get(output.parameter(key), 0) for key in ("MIN", "MAX"))
    if not runs_both_ways:
        return min(least, most) / max(least, most, _FULL_NUMBER)
    return 0.0 if output.bank == "UAVCAN_EC" and SINCE_SIGNED_THRUST in parameters else 0.5


def resting_values(output: Output, two_way: bool, parameters: Mapping[str, Value]) -> dict[str, Value]:
    """The settings with which a speed controller that runs one way, or both, stands still when it should."""
    signal = signal_of(output, parameters)
    if signal is OutputSignal.DSHOT:
        return {"DSHOT_3D_ENABLE": int(two_way)}
    if signal is not OutputSignal.PWM:
        return {}
    span = present_span(output, parameters)
    one_way = min(span.ends[0], ONE_WAY_STOP) if output.gives_pulses else span.ends[0]
    return {output.parameter("DIS"): round(span.middle if two_way else one_way), output.parameter("FAIL"): -1}
