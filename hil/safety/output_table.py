"""What each output drives and gives, in plain words."""

from collections.abc import Mapping

from hil.parameters.output_roles import Duty, mixed_outputs, role_of
from hil.parameters.output_signals import OutputSignal, OutputState, pulse, signal_of
from hil.px4.outputs import Output
from hil.px4.parameters import Value
from hil.routes.choice import route_of
from hil.safety.output_judge import gives_thrust, in_words
from hil.safety.wiring import SpeedController, throttle

_HEADINGS = ["output", "drives", "signal", *map(str, OutputState), "PX4's own modes"]
_IN_OWN_MODES = {
    Duty.SPARE: "as disarmed",
    Duty.ROTOR: "thrust",
    Duty.TILT: "zero tilt",
    Duty.STEERING: "steers",
    Duty.PAYLOAD: "as commanded",
}


def output_table(
    parameters: Mapping[str, Value], wiring: Mapping[Output, SpeedController]
) -> list[list[str]]:
    """The headings, and a row for each output that is in use. What is a hazard is in capitals."""
    return [
        _HEADINGS,
        *(_row(output, wiring.get(output), parameters) for output in mixed_outputs(parameters)),
    ]


def _row(output: Output, controller: SpeedController | None, parameters: Mapping[str, Value]) -> list[str]:
    role, signal = role_of(output, parameters), signal_of(output, parameters)
    drives, in_own_modes = role.name, _IN_OWN_MODES[role.duty]
    if controller and role.duty not in (Duty.ROTOR, Duty.SPARE):
        drives = f"A MOTOR, as {role.name}"
    elif controller and controller.two_way and role.duty is Duty.ROTOR:
        drives += ", both ways"
    if role.duty is Duty.TILT and (route := route_of([parameters[str(output)]])):
        in_own_modes = route.in_own_modes
    cells = (_cell(output, controller, parameters, state) for state in OutputState)
    protocol = "DroneCAN" if output.bank.startswith("UAVCAN") else str(signal)
    return [str(output), drives, protocol, *cells, in_own_modes]


def _cell(
    output: Output, controller: SpeedController | None, parameters: Mapping[str, Value], state: OutputState
) -> str:
    signal = signal_of(output, parameters)
    width = f"{pulse(output, parameters, state):.0f} us" if signal is OutputSignal.PWM else ""
    if controller is None or signal is OutputSignal.SIMULATED:
        return width or "-"
    given = throttle(output, controller, parameters, state)
    if gives_thrust(output, controller, parameters, state):
        words = in_words(given).upper()
    else:
        is_idling = state is OutputState.ARMED and role_of(output, parameters).duty is Duty.ROTOR
        words = "idle" if is_idling and not controller.two_way else "stopped"
    return f"{words} ({width})" if width else words
