"""Keeps PX4's own yaw from driving a hinge into a stop.

The allocator moves a servo equally far to each side of zero tilt, and only the output's range holds it. So on
a real vehicle a hinge that yaws is used no further than its nearer stop, by PX4 and by us.
"""

import numpy as np

from hil.errors import InputError
from hil.parameters.servo_curves import OutputScale, level_value, used_span
from hil.scenario.vehicle import HingeTable, ServoOutput, Vehicle

_ROUNDING = 1e-3
"""Of an output's half range: half a microsecond."""


def within_stops(vehicle: Vehicle) -> Vehicle:
    """The vehicle with that much travel. Raises `InputError` if no range of PX4's is narrow enough."""
    if not vehicle.hinges:
        return vehicle
    hinges = [
        _evened(table, number) if share.twist else table
        for number, (table, share) in enumerate(zip(vehicle.hinges, vehicle.hinge_shares(), strict=True), 1)
    ]
    return vehicle if hinges == vehicle.hinges else vehicle.model_copy(update={"hinges": hinges})


def _evened(table: HingeTable, number: int) -> HingeTable:
    least, most = table.travel_deg
    for calibration in table.calibrations():
        low, high = _angles_within(calibration, _reach(table, calibration))
        least, most = max(least, low), min(most, high)
    evened = table
    if not np.allclose((least, most), table.travel_deg, atol=1e-6):
        # A calibration that is only implied would follow the travel.
        evened = table.model_copy(update={"travel_deg": (least, most), "outputs": table.calibrations()})
    for calibration in table.calibrations():
        if used_span(evened, calibration, OutputScale.CENTRED).half > _reach(table, calibration) + _ROUNDING:
            raise InputError(
                f"hinge {number} yaws the vehicle, and PX4 would drive it into its nearer stop: a range that "
                "ends there is too narrow for PX4, which wants 1400 to 1600 us inside it. Move the servo's "
                "horn so that zero tilt is near the middle of its travel and pulses, and calibrate again"
            )
    return evened


def _reach(table: HingeTable, calibration: ServoOutput) -> float:
    """How far the output may go from zero tilt to either side."""
    ends = np.interp(table.travel_deg, calibration.angles_deg, calibration.values)
    return float(np.abs(ends - level_value(calibration)).min())


def _angles_within(calibration: ServoOutput, reach: float) -> list[float]:
    level, order = level_value(calibration), np.argsort(calibration.values)
    values, angles = np.array(calibration.values)[order], np.array(calibration.angles_deg)[order]
    return sorted(np.interp([level - reach, level + reach], values, angles).tolist())
