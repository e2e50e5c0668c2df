"""The commands that the client and the guard both send."""

import math
from collections.abc import Sequence

from hil.px4.modes import main_and_sub_mode
from hil.px4.wire import Message, mavlink

IDENTITY = (245, 191)
"""Our system id, and MAVLink's component id for an onboard computer."""
AUTOPILOT_COMPONENT = 1
THRUST_BODY_SET = 32
"""The bit in the type mask of SET_ATTITUDE_TARGET. pymavlink does not have it yet."""


def command_message(system: int, command: int, *arguments: float) -> Message:
    padded = (*arguments, *[0.0] * (7 - len(arguments)))
    return mavlink.MAVLink_command_long_message(system, AUTOPILOT_COMPONENT, command, 0, *padded)


def mode_message(system: int, custom_mode: int) -> Message:
    custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
    return command_message(system, mavlink.MAV_CMD_DO_SET_MODE, custom, *main_and_sub_mode(custom_mode))


def request_message(system: int, identifier: int) -> Message:
    return command_message(system, mavlink.MAV_CMD_REQUEST_MESSAGE, identifier)


def actuator_message(system: int, values: Sequence[float]) -> Message:
    """MAV_CMD_DO_SET_ACTUATOR.

    PX4 holds these values for ever, and accepts them whether or not an output is mapped.
    """
    return command_message(system, mavlink.MAV_CMD_DO_SET_ACTUATOR, *values)


def gimbal_claim_message(system: int) -> Message:
    """Takes primary control of the gimbal. PX4 ignores the angles of all other senders, without a word."""
    unchanged = -1.0
    return command_message(
        system, mavlink.MAV_CMD_DO_GIMBAL_MANAGER_CONFIGURE, *IDENTITY, unchanged, unchanged
    )


def gimbal_fields(system: int, quaternion: Sequence[float]) -> tuple[float, ...]:
    """The fields of GIMBAL_MANAGER_SET_ATTITUDE for an attitude in the body's frame, without rates."""
    return (system, AUTOPILOT_COMPONENT, 0, 0, *quaternion, math.nan, math.nan, math.nan)
