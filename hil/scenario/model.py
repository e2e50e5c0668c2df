"""The scenario file."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

import gacore
from gacore.airframe_model import AirframeModel, with_widest_tilt
from hil.scenario.control import ControllerTable
from hil.scenario.course import Attitude, Heading, Tilt, TrajectoryTable
from hil.scenario.faults import Fault
from hil.scenario.fields import (
    FORMAT_VERSION,
    ZEROS,
    FormatVersion,
    NonNegative,
    Number,
    ParameterName,
    Positive,
    Share,
    Since,
    Table,
    Triple,
    Whole,
)
from hil.scenario.truth import TruthTable
from hil.scenario.vehicle import Vehicle
from hil.scenario.world import LinkTable, Origin, PlantTable, Sensors, Wind

LONGEST_DURATION = 86_400.0
_LOWEST_INDOORS = 0.2
_LEAST_SAMPLE_RATE = 50.0


class Limits(Table):
    """The `[limits]` table: what counts as a good flight."""

    score_from: NonNegative = 0.0
    """The error is scored from this time to the end of the trajectory (s)."""
    rms_error: Positive | None = None
    """A flight with a larger RMS position error (m) exits with status 1."""
    max_error: Positive | None = None
    """Likewise for the largest error (m)."""
    height_lost: Positive | None = None
    """Likewise for the height lost from the most inverted moment (m)."""
    shake: Annotated[Positive, Since(3)] = 0.5
    """Likewise for the RMS body rate above 2 Hz, on the worst axis in the worst 2 s (rad/s)."""
    heading_error_deg: Annotated[Positive, Since(3)] = 25.0
    """Likewise for the RMS error of the heading."""
    hunting_deg: Annotated[Positive, Since(4)] = 4.0
    """Likewise for the amplitude of a lasting oscillation of the heading, under 2 Hz."""
    attitude_error_deg: Annotated[Positive | None, Since(3)] = None
    """Likewise for the RMS angle from the attitude that `[heading]` and `[attitude]` ask for."""


class Safety(Table):
    """The `[safety]` table: what ends a flight."""

    fence_radius: Positive = 100.0
    """Farthest horizontal distance from where the trajectory starts (m)."""
    min_height: Number = 1.0
    """Above the take-off point (m). Under motion capture above the floor, and 0.2 if left out."""
    max_height: Positive = 120.0
    """Likewise (m)."""
    max_tracking_error: Positive = 3.0
    """Between the estimate and the reference (m)."""
    max_rate: Positive = 10.0
    """Fastest body rate (rad/s)."""
    max_oscillation: Annotated[Positive, Since(3)] = 1.2
    """Widest swing that a body rate may keep making at 2 to 5 Hz (rad/s); half of it from 10 Hz on."""
    max_state_age: Positive = 0.2
    """Longest time without a new state (s)."""
    max_saturation: Positive = 1.0
    """Longest time for which the rotors may be at full thrust, or short of the torque asked for (s)."""
    min_battery: Share = 0.2
    """Lowest remaining charge."""
    max_step_time: Positive = 0.05
    """Longest that one controller step may take on a wall clock (s)."""
    max_flight_tilt_deg: NonNegative = 15.0
    """The widest tilt in `--flight`, but for yaw. Read docs/safety.md before raising it."""
    as_in_flight: Annotated[StrictBool, Since(4)] = False
    """A simulation flies with the controller and the limits of `--flight`, which sets this itself."""
    action: Literal["hold", "land"] = "hold"
    """The PX4 mode that gets the vehicle when a limit is broken. A low battery always lands."""
    walls_north: Annotated[tuple[Number, Number] | None, Since(2)] = None
    """A room's two walls on the north axis (m), in the frame of its motion capture."""
    walls_east: Annotated[tuple[Number, Number] | None, Since(2)] = None
    """Likewise on the east axis. A simulated vehicle takes off in the middle."""
    ceiling: Annotated[Positive | None, Since(2)] = None
    """The room's height (m). Its floor is at zero."""
    clearance: Annotated[NonNegative, Since(2)] = 0.4
    """The vehicle's centre must be able to stop this far from the walls and the ceiling (m)."""

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        if len({part is None for part in (self.walls_north, self.walls_east, self.ceiling)}) > 1:
            raise ValueError("a room needs all of walls_north, walls_east and ceiling")
        for key, walls in (("walls_north", self.walls_north), ("walls_east", self.walls_east)):
            if walls and not walls[1] - walls[0] > 2.0 * self.clearance:
                raise ValueError(f"{key}: expected the lower one first, and room for the clearance between")
        return self

    def restrained(self, airframe: AirframeModel) -> AirframeModel:
        """The airframe as far as a controller may use it."""
        widest = math.radians(self.max_flight_tilt_deg)
        return with_widest_tilt(airframe, widest) if self.as_in_flight else airframe

    @property
    def floor_centre(self) -> tuple[float, float]:
        """North and east of the room's middle, or zeros without a room."""
        return sum(self.walls_north or ()) / 2.0, sum(self.walls_east or ()) / 2.0


class LiveTable(Table):
    """The `[live]` table: how a planner's setpoints are flown."""

    max_speed: Positive = 5.0
    """Horizontally (m/s)."""
    max_climb_rate: Positive = 2.0
    """Up or down (m/s)."""
    max_turn_rate_deg: Positive = 60.0
    """Of the heading (deg/s), and of a roll or a pitch that is asked for."""
    max_attitude_deg: Annotated[Number, Field(ge=0.0, le=80.0), Since(4)] = 30.0
    """The most roll or pitch that a pose may ask for, with `attitude.mode = "level"`."""
    timeout: Annotated[Positive, Field(le=5.0)] = 1.0
    """Without a setpoint for this long (s), the vehicle brakes and hovers."""
    hover: NonNegative = 5.0
    """After hovering so for this long (s), it is handed back."""
    wait: Annotated[Positive, Field(le=3600.0)] = 120.0
    """The longest that it hovers for the first setpoint (s)."""


class Direct(Table):
    """The `[direct]` table."""

    only: bool = False
    """The scenario runs in direct mode without being told, and refuses the others."""
    actuators: Literal["rate-loop", "rotors", "ideal"] = "rate-loop"
    """Real rotors and servo behind the stand-in's rate loop, or without it; or any wrench at once."""
    sensing: Annotated[Literal["exact", "px4"], Since(2)] = "exact"
    """`px4`: the controller gets a noisy, late estimate at PX4's rate, as in `tune`."""
    step: Annotated[Number, Field(ge=0.0001, le=0.01)] = 0.004
    """Of the controller and the plant (s)."""
    ground: bool = True
    """Without it there is no height to lose and no fence."""
    gravity: Positive = gacore.STANDARD_GRAVITY
    """m/s2. The other modes use PX4's, which is this default."""
    start_offset_ned: Triple = ZEROS
    """Where the vehicle starts, from the start of the trajectory (m)."""
    start_velocity_ned: Triple = ZEROS
    """Its velocity then (m/s)."""
    start_attitude_deg: Triple | None = None
    """Roll, pitch and yaw then. If left out, it starts in trim."""
    start_rate: Triple = ZEROS
    """Its body rate then (rad/s)."""


class Px4(Table):
    """The `[px4]` table."""

    parameters: dict[ParameterName, Number] = Field(default={})
    """Set last, after those of firmware_params/ and those derived from the vehicle. Simulation only."""
    names: Annotated[dict[ParameterName, ParameterName], Since(2)] = Field(default={})
    """Parameters that your firmware has renamed, as `OLD_NAME = "NEW_NAME"`. In every mode."""


class Log(Table):
    """The `[log]` table."""

    rate: Annotated[Number, Field(ge=1.0, le=1000.0)] = 50.0
    """Samples a second in the ULog. The score is taken from these, and from at least 50."""

    @property
    def samples_per_entry(self) -> int:
        """The log keeps one sample in this many, so that even a slow log leaves enough to show a shake."""
        return math.ceil(_LEAST_SAMPLE_RATE / self.rate)


class Scenario(Table):
    """One flight: the vehicle, what it flies, its controller and its surroundings."""

    format_version: FormatVersion = FORMAT_VERSION
    """Version of the scenario format."""
    description: str = ""
    """Free text."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    """Seeds the wind, the sensors and the link."""
    duration: Annotated[Number, Field(ge=0.1, le=LONGEST_DURATION)] = 10.0
    """Of the trajectory (s). If left out, all of a trajectory's file or waypoints is flown."""
    height: Number = 10.0
    """Of the hover from which the trajectory starts (m). With `--flight` the pilot chooses it."""
    mode: Annotated[Literal["stand-in", "direct", "sitl", "gazebo"] | None, Since(4)] = None
    """Where it flies unless the command names a mode. A run's folder has that of its simulation."""
    vehicle: Vehicle
    """A shipped name, a file, or a table. A scenario without one gets `tiltquad`."""
    trajectory: TrajectoryTable = TrajectoryTable()
    heading: Heading = Heading()
    attitude: Annotated[Attitude, Since(3)] = Attitude()
    tilt: Tilt = Tilt()
    live: Annotated[LiveTable, Since(3)] = LiveTable()
    controller: ControllerTable = Field(default_factory=ControllerTable)
    limits: Limits = Limits()
    safety: Safety = Safety()
    wind: Wind = Wind()
    origin: Origin = Origin()
    sensors: Sensors = Sensors()
    truth: TruthTable = TruthTable()
    plant: Annotated[PlantTable, Since(2)] = PlantTable()
    link: LinkTable = LinkTable()
    faults: list[Fault] = Field(default=[], max_length=100)
    direct: Direct = Direct()
    px4: Px4 = Px4()
    log: Log = Log()

    @model_validator(mode="after")
    def _lasts_as_long_as_its_points(self) -> Self:
        if "duration" not in self.model_fields_set:
            table, span = self.trajectory, self.duration
            if (track := table.track()) is not None:
                span = max(float(track.times[-1]), 0.1)
            elif table.kind == "waypoints":
                span = max(table.waypoints[-1][0] - table.waypoints[0][0], span)
            if span > LONGEST_DURATION:
                raise ValueError(f"the trajectory lasts {span:.6g} s, over the limit of {LONGEST_DURATION:g}")
            self.__dict__["duration"] = span  # the table is frozen
        return self

    @model_validator(mode="after")
    def _gains_follow_the_vehicle(self) -> Self:
        self.__dict__["controller"] = self.controller.for_vehicle(self.vehicle, self.pushes_sideways)
        return self

    @model_validator(mode="after")
    def _flies_low_indoors(self) -> Self:
        if self.sensors.is_mocap and "min_height" not in self.safety.model_fields_set:
            self.__dict__["safety"] = self.safety.with_defaults({"min_height": _LOWEST_INDOORS})
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.limits.score_from >= self.duration:
            raise ValueError(
                f"limits.score_from ({self.limits.score_from:g} s) must come before the end of the "
                f"duration ({self.duration:g} s)"
            )
        for fault in self.faults:
            if (fault.motor or 0) > len(self.vehicle.rotors.positions):
                raise ValueError(f"a fault names motor {fault.motor}, which the vehicle does not have")
            if (fault.hinge or 0) > len(self.vehicle.hinge_tables()):
                raise ValueError(f"a fault names hinge {fault.hinge}, which the vehicle does not have")
            if fault.kind.startswith(("gps_", "mocap_")) and not fault.kind.startswith(self.sensors.position):
                raise ValueError(f'a "{fault.kind}" fault needs another sensors.position')
        if self.safety.ceiling and not self.sensors.is_mocap:
            raise ValueError(
                'a room needs sensors.position = "mocap": nothing else knows where its walls are'
            )
        if self.plant.model and self.plant.engine != "mujoco":
            raise ValueError('plant.model needs plant.engine = "mujoco", or --plant mujoco')
        if self.tilt.mode == "auto" and (self.controller.is_memoryless or self.controller.is_px4):
            raise ValueError(
                f'the controller "{self.controller.name}" cannot choose the tilt; set tilt.mode = "fixed"'
            )
        if self.controller.free_hinges and not self.pushes_sideways:
            raise ValueError("controller.free_hinges is for a flight that pushes sideways; set attitude.mode")
        if self.attitude.mode != "free":
            if self.controller.is_memoryless or self.controller.is_px4:
                raise ValueError(
                    f'the controller "{self.controller.name}" leans for all; set attitude.mode = "free"'
                )
            if self.tilt.mode == "file" or (self.tilt.mode != "auto" and self.tilt.angle_deg):
                raise ValueError(
                    f'attitude.mode = "{self.attitude.mode}" chooses the tilt; set tilt.mode = "auto"'
                )
        return self

    def controlled_airframe(self) -> AirframeModel:
        """The vehicle as far as its controller may use it, and as that moves the hinges."""
        return self.controller.modelled(self.safety.restrained(self.vehicle.airframe_model()))

    @property
    def pushes_sideways(self) -> bool:
        """Whether the controller is to keep the fuselage as preferred, with what sideways force it has."""
        return self.tilt.mode == "auto" or self.attitude.mode != "free"
