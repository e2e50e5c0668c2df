"""What a mission is given."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gacore import Course
from gacore.airframe_model import AirframeModel
from hil.controllers.setup import ControllerSetup
from hil.live.reference import LiveReference
from hil.options import TorquePath, Traits
from hil.px4.endpoints import Endpoint
from hil.routes.parameter_plan import ParameterPlan
from hil.safety.feasibility import FlightEnvelope
from hil.scenario import Vehicle
from hil.scenario.control import ControllerTable
from hil.scenario.model import Safety
from hil.xrce.layouts import Layout


class MotorLinkOptions(NamedTuple):
    """The link to the motors."""

    endpoint: Endpoint | None
    """None leaves it to the back end."""
    layouts: Mapping[str, Sequence[Layout]]


class LinkOptions(NamedTuple):
    """How the link to the autopilot is to be used."""

    torque_path: TorquePath = TorquePath.AUTO
    system: int | None = None
    """The PX4 to fly, on a link that has several."""
    serial: bool = False
    ground_station: bool = False
    """One watches through us, so the streams that we do not need go on slowly."""
    motors: MotorLinkOptions | None = None


class OffboardSetup(NamedTuple):
    """What the offboard controller flies with."""

    airframe: AirframeModel
    """As far as a controller may use it, with its hinges in their patterns."""
    controller: ControllerSetup
    gentle: ControllerSetup
    """`ga` with gains that end most oscillations."""
    on_the_rate_loop: tuple[ControllerSetup, ControllerSetup] | None
    """What takes the place of these two if free hinges lose their link."""
    rescue: ControllerSetup
    """`ga` for what is left after a failure."""
    whole_airframe: AirframeModel
    """With all of its hinges' travel, which a rescue may need."""
    is_px4: bool
    """PX4's own position controller flies, and none of these."""
    pulse_wait: float
    """Seconds for which a tilt waits on average for its servo's next pulse."""
    max_state_age: float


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

    def offboard(self) -> OffboardSetup:
        vehicle, table, safety = self.vehicle, self.controller, self.safety
        airframe = safety.restrained(vehicle.airframe_model())

        def with_gentle(one: ControllerTable) -> tuple[ControllerSetup, ControllerSetup]:
            return one.resolved(airframe, vehicle), one.gentle(vehicle).resolved(airframe, vehicle)

        return OffboardSetup(
            airframe,
            *with_gentle(table),
            on_the_rate_loop=with_gentle(table.on_the_rate_loop(vehicle)) if table.free_hinges else None,
            rescue=table.for_a_rescue(vehicle),
            whole_airframe=vehicle.airframe_model(),
            is_px4=table.is_px4,
            pulse_wait=vehicle.pulse_wait() if safety.as_in_flight else 0.0,
            max_state_age=safety.max_state_age,
        )
