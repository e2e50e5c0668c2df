"""The tables that describe the simulated world. The controller is told none of it."""

from typing import Annotated, Literal

from pydantic import Field

from hil.scenario.axes import AnyWorldAxes, BodyAxes, WorldAxes
from hil.scenario.fields import (
    ZEROS,
    NonNegative,
    Number,
    Positive,
    PositiveTriple,
    Share,
    Since,
    Table,
    Triple,
)

Delay = Annotated[NonNegative, Field(le=0.5)]


class Wind(Table):
    """The `[wind]` table."""

    steady_ned: Triple = ZEROS
    """Where the air goes: north, east, down (m/s)."""
    turbulence: Literal["none", "paper", "low-altitude", "custom"] = "none"
    """Dryden gusts: the paper's light ones in body axes, MIL-F-8785C by height, or your own figures."""
    wind_at_20ft: Positive = 7.7
    """For `low-altitude` (m/s): 7.7 is light, 15.4 moderate, 23.2 severe."""
    sigma: tuple[NonNegative, NonNegative, NonNegative] = (1.06, 1.06, 0.7)
    """For `custom`: standard deviations along the wind, across it and down (m/s)."""
    length: PositiveTriple = (200.0, 200.0, 50.0)
    """For `custom`: scale lengths (m)."""
    scale: Annotated[NonNegative, Field(le=100.0)] = 1.0
    """Multiplies the steady wind and the gusts."""


class Origin(Table):
    """The `[origin]` table: where on Earth the flight is."""

    latitude: Annotated[Number, Field(ge=-85.0, le=85.0)] = 47.397742
    """Of the take-off point (degrees north)."""
    longitude: Annotated[Number, Field(ge=-180.0, le=180.0)] = 8.545594
    """Degrees east."""
    altitude: Annotated[Number, Field(ge=-400.0, le=8000.0)] = 488.0
    """Above sea level (m)."""
    year: Annotated[Number, Field(ge=2025.0, le=2030.0)] = 2025.0
    """The date for the World Magnetic Model."""


class Sensors(Table):
    """The `[sensors]` table."""

    accelerometer_noise: NonNegative = 0.05
    """Standard deviation of each sample (m/s2)."""
    gyro_noise: NonNegative = 0.003
    """Likewise (rad/s)."""
    magnetometer_noise: NonNegative = 0.001
    """Likewise (G). PX4 declares a magnetometer without noise stale."""
    barometer_noise: NonNegative = 0.01
    """Likewise (hPa)."""
    gps_position_noise: NonNegative = 0.01
    """Likewise (m)."""
    gps_velocity_noise: NonNegative = 0.02
    """Likewise (m/s)."""
    accelerometer_bias: NonNegative = 0.02
    """Standard deviation of the bias that each axis draws at power-on (m/s2)."""
    gyro_bias: NonNegative = 0.001
    """Likewise (rad/s)."""
    gps: Annotated[Literal["rtk", "plain"], Since(2)] = "rtk"
    """A `plain` receiver also wanders by about a metre, and PX4 is told to trust it that much less."""
    gps_delay: Annotated[NonNegative, Field(le=0.2)] = 0.1
    """Age of a fix when it arrives (s). `EKF2_GPS_DELAY` is set to match."""
    position: Annotated[Literal["gps", "mocap"], Since(2)] = "gps"
    """`mocap`: poses from motion capture, and no GPS or magnetometer. In every mode, `--flight` too."""
    mocap_delay: Annotated[NonNegative, Field(le=0.2), Since(2)] = 0.016
    """Age of a pose when it reaches PX4 (s), and so `EKF2_EV_DELAY`. `hil check` measures a real one's."""
    mocap_axes: Annotated[WorldAxes | None, Since(2)] = None
    """For `--mocap`: where the system's x, y and z point in the room, such as `ENU`. Never guessed."""
    mocap_body_axes: Annotated[BodyAxes | None, Since(2)] = None
    """Likewise where its rigid body's point on the vehicle, such as `FLU`: forward, left, up."""
    mocap_noise: Annotated[Number, Field(ge=1e-5, le=1.0), Since(2)] = 0.0005
    """Standard deviation of a simulated pose (m). Its angles get this over 0.15 m between the markers."""
    mocap_dropouts: Annotated[Share, Field(le=0.5), Since(2)] = 0.02
    """The share of simulated poses that are missing, in gaps of 30 ms on average."""
    mocap_mixup: Annotated[AnyWorldAxes, Since(2)] = "NED"
    """What the simulated positions really are, which PX4 takes for NED. `END` swaps two axes."""

    @property
    def is_mocap(self) -> bool:
        return self.position == "mocap"


class LinkTable(Table):
    """The `[link]` table."""

    command_delay: Delay = 0.0
    """Added on the way to the autopilot (s)."""
    state_delay: Delay = 0.0
    """Added on the way back (s)."""
    jitter: Delay = 0.0
    """Each message, either way, waits up to this much longer (s)."""
    loss: Share = 0.0
    """The share of messages lost, either way."""
    reordering: Share = 0.0
    """The share of messages that arrive 20 ms late, behind newer ones."""


class PlantTable(Table):
    """The `[plant]` table."""

    engine: Literal["ours", "mujoco"] = "ours"
    """What moves the simulated vehicle. `--plant mujoco` sets it."""
    model: str | None = None
    """Your own MuJoCo model, edited from what `hil mujoco` writes. Otherwise the vehicle gives it."""
