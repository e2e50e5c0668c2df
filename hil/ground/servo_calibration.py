"""Calibrates the servos with the bench test, and checks a calibration."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import tomli_w

from hil.errors import InputError
from hil.ground.servo_bench import Ask, ServoBench
from hil.parameters.servo_curves import OutputScale, ServoCurves
from hil.scenario import Vehicle
from hil.scenario.toml_files import Document

TOLERANCE_DEG = 2.0
# Outward from the middle, so that a linkage that binds does so a step at a time.
_SWEEPS = ((0.0,), (0.25, 0.5, 0.75, 1.0), (-0.25, -0.5, -0.75, -1.0))


class Measurement(NamedTuple):
    """The angle that a person read at one servo output."""

    actuator: int
    value: float
    angle_deg: float


async def sweep(bench: ServoBench, actuators: Sequence[int], ask: Ask, points: list[Measurement]) -> None:
    """Step each servo through its range, and ask for the angles.

    Adds to `points` as it goes. Skipping a step ends that direction, for a linkage at its stop.
    """
    with contextlib.suppress(EOFError):
        for actuator in actuators:
            for values in _SWEEPS:
                for value in values:
                    angle = await bench.measure(
                        {actuator: value}, ask, f"Actuator {actuator} is at {value:+.2f}"
                    )
                    if angle is None:
                        break
                    points.append(Measurement(actuator, value, angle))


def calibrated(
    vehicle: Vehicle,
    points: Sequence[Measurement],
    pulse_range: tuple[float, float] | None = None,
    hinge: int = 0,
) -> str:
    """The vehicle file with these calibrations, its travel narrowed to what all of them cover."""
    data = vehicle.model_dump(mode="json", exclude_none=True)
    servo = vehicle.hinge_tables()[hinge]
    table = data["hinges"][hinge] if vehicle.hinges else data["servo"]
    outputs = {output.actuator: output.model_dump() for output in servo.outputs}
    for actuator in dict.fromkeys(point.actuator for point in points):
        rows = sorted((point.angle_deg, point.value) for point in points if point.actuator == actuator)
        outputs[actuator] = {
            "actuator": actuator,
            "angles_deg": [a for a, _ in rows],
            "values": [v for _, v in rows],
        }
    if not points:
        raise InputError("nothing was measured")
    least, most = servo.travel_deg if any(servo.travel_deg) else (-85.0, 85.0)
    least = max(least, *(output["angles_deg"][0] for output in outputs.values()))
    most = min(most, *(output["angles_deg"][-1] for output in outputs.values()))
    table |= {"outputs": list(outputs.values()), "travel_deg": [least, most]}
    table |= {"pulse_range_us": list(pulse_range)} if pulse_range else {}
    Document("the measurements", data).validate(Vehicle)
    return tomli_w.dumps(data)


async def verify(
    bench: ServoBench, vehicle: Vehicle, ask: Ask, say: Callable[[str], object], hinge: int = 0
) -> bool:
    """Command tilts as a flight would. True if each was measured, and within `TOLERANCE_DEG`."""
    servo = vehicle.hinge_tables()[hinge]
    servos, (least, most), good = (
        ServoCurves(servo, OutputScale.CALIBRATION),
        servo.travel_deg,
        True,
    )
    if not servos:
        raise InputError("this vehicle has no tilt: servo.travel_deg is [0, 0]")
    try:
        for wanted in dict.fromkeys((0.0, most / 3.0, most, least / 3.0, least)):
            actuators = (calibration.actuator for calibration in servo.calibrations())
            driven = dict(zip(actuators, servos.outputs(math.radians(wanted)), strict=True))
            angle = await bench.measure(
                driven, ask, f"All rotors should be at {wanted:+.0f} deg; take the worst"
            )
            if angle is not None and abs(angle - wanted) <= TOLERANCE_DEG:
                continue
            good = False
            if angle is not None:
                wrong_way = angle * wanted < 0.0
                say(
                    "THE TILT IS REVERSED: do not fly."
                    if wrong_way
                    else f"That is {angle - wanted:+.1f} deg off."
                )
    except EOFError:
        return False
    return good
