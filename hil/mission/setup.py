"""What a mission is given."""

from typing import NamedTuple

from gacore import Course
from hil.live.reference import LiveReference
from hil.options import TorquePath, Traits
from hil.routes.parameter_plan import ParameterPlan
from hil.safety.feasibility import FlightEnvelope
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.model import Safety


class LinkOptions(NamedTuple):
    """How the link to the autopilot is to be used."""

    torque_path: TorquePath = TorquePath.AUTO
    system: int | None = None
    """The PX4 to fly, on a link that has several."""
    serial: bool = False
    ground_station: bool = False
    """One watches through us, so the streams that we do not need go on slowly."""


class MissionSetup(NamedTuple):
    """One flight through an autopilot, checked and ready."""

    traits: Traits
    course: Course
    envelope: FlightEnvelope
    vehicle: Vehicle
    controller: ControllerTable
    safety: Safety
    parameters: ParameterPlan
    link: LinkOptions
    absolute: bool = False
    """The course has coordinates of its own, and does not start where the vehicle hovers."""
    live: LiveReference | None = None
    """Gives the motion and the heading, in place of the course's."""
    until_disarmed: bool = False
    """A pilot's landing is watched too."""
