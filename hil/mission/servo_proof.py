"""Shows before a simulated flight that each servo's output follows its function.

PX4 takes a new output function up to a second after the parameter, and not at all once it is armed. Nothing
else would tell: it accepts every tilt command either way.
"""

from hil.errors import AutopilotError
from hil.mission.context import FlightContext
from hil.px4.configurator import Steps, answers
from hil.px4.messages import request_message
from hil.px4.outputs import TESTED_FUNCTIONS
from hil.px4.wire import mavlink
from hil.routes.route import Route

_NUDGE = 0.05
"""Of the output's half range, to each side."""
_PULSE_CHANGE = (15, 80)
"""us between the two nudges, over any range that PX4 allows. A motor that cannot reverse jumps further."""
_SETTLING_TIME = 0.02
"""Seconds for a test to reach the output."""
_TIMEOUT = 5.0
"""Seconds, besides the link's delays."""


def prove_servos(flight: FlightContext, route: Route) -> Steps[None]:
    """Nudge each servo both ways with PX4's actuator test. Raises `AutopilotError` if its output stays."""
    vehicle = flight.setup.vehicle
    nudge = route.test_value(_NUDGE, flight.settings)
    # Our plant has the servos on the channels after the motors.
    for channel, function in enumerate(route.functions(vehicle), len(vehicle.rotors.positions)):
        end = flight.now + _TIMEOUT + 20.0 * flight.client.timing.round_trip
        change = 0
        while not _PULSE_CHANGE[0] <= abs(change) <= _PULSE_CHANGE[1]:
            if flight.now > end:
                raise AutopilotError(
                    f"the tilt servo would not follow: PX4's output {channel + 1} does not answer a test of "
                    f"the function {function} ({route.described}). Do px4.parameters give it another?"
                )
            forward = yield from _pulse_in_test(flight, function, nudge, channel)
            backward = yield from _pulse_in_test(flight, function, -nudge, channel)
            change = forward - backward
        yield from _test(flight, function, 0.0, seconds=0.0)


def _test(flight: FlightContext, function: int, value: float, seconds: float) -> Steps[None]:
    """Zero seconds end the test."""
    arguments = (value, seconds, 0.0, 0.0, TESTED_FUNCTIONS + function)
    yield from answers([flight.client.command(mavlink.MAV_CMD_ACTUATOR_TEST, *arguments)])


def _pulse_in_test(flight: FlightContext, function: int, value: float, channel: int) -> Steps[int]:
    """Zero if PX4 does not tell."""
    client = flight.client
    yield from _test(flight, function, value, seconds=3.0)
    yield from flight.pause(_SETTLING_TIME)
    client.pulses = ()
    end = flight.now + flight.ask_period
    client.send(request_message(client.system or 0, mavlink.MAVLINK_MSG_ID_SERVO_OUTPUT_RAW))
    while not client.pulses and flight.now < end:
        yield
    return client.pulses[channel] if client.pulses else 0
