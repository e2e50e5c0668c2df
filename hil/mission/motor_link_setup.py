"""Waits for PX4 on its uXRCE-DDS link, and shows that its motors can be commanded there."""

from hil.errors import AutopilotError
from hil.mission.context import FlightContext
from hil.px4.configurator import Steps
from hil.xrce.layouts import MOTORS, message_file
from hil.xrce.link import MotorLink

_CONNECTING_TIME = 30.0
"""Seconds. PX4 takes four to give up an earlier agent, and up to ten to set its clock by ours."""
_MEASURING_TIME = 1.0
_CLOCK_TOLERANCE = 0.25
"""Seconds between the times of the newest messages on the two links. They need not be equally quick."""


def verify_motor_link(flight: FlightContext, link: MotorLink) -> Steps[None]:
    """Raises `AutopilotError`. Afterwards the link's timing is that of a second of plain listening."""
    end = flight.now + _CONNECTING_TIME
    while not (link.is_verified and link.gyro_intervals):
        _refuse_unknown_layouts(link)
        if flight.now > end:
            raise AutopilotError(_what_is_missing(link))
        yield
    link.gyro_intervals.clear()
    link.round_trips.clear()
    yield from flight.pause(_MEASURING_TIME)
    if not (link.newest_gyro and link.gyro_intervals and link.round_trips):
        raise AutopilotError("PX4's uXRCE-DDS link has fallen silent again")
    if abs(link.newest_gyro.time - flight.client.autopilot_time) > _CLOCK_TOLERANCE:
        raise AutopilotError(
            "the PX4 on the uXRCE-DDS link has another clock than that on MAVLink, so it may be another "
            "vehicle; check --xrce. If it is the same, that line is too slow for all that PX4 sends"
        )


def _refuse_unknown_layouts(link: MotorLink) -> None:
    for topic, theirs in link.unknown.items():
        version = link.agent.session.versions[topic] if link.agent.session else 0
        raise AutopilotError(
            f"this firmware's {topic} (version {version}, hash {theirs:08x}) has a layout that we do not "
            f"know. Name the folder with its {message_file(topic)} in --px4-messages, or use --torque-path "
            "rates"
        )


def _what_is_missing(link: MotorLink) -> str:
    if link.agent.session is None:
        return (
            f"PX4 has not connected over uXRCE-DDS within {_CONNECTING_TIME:.0f} s. Check --xrce, and on a "
            "board UXRCE_DDS_CFG and that port's baud rate"
        )
    if missing := link.missing_topics():
        cure = "it takes v1.15 or later" if MOTORS in missing else "add it to the firmware's dds_topics.yaml"
        return f"PX4 does not offer {', '.join(missing)} over uXRCE-DDS; {cure}, or use --torque-path rates"
    return "PX4 does not tell the layouts of its messages over uXRCE-DDS, or sends no gyro there"
