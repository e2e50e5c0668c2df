"""A vehicle as `vehicle.js` draws it."""

from typing import Any

from hil.scenario import Vehicle


def vehicle_shape(vehicle: Vehicle) -> list[dict[str, Any]]:
    """Each rotor in body axes: its place, its thrust at zero tilt, and the hinge that it turns `about`."""
    rotors = vehicle.rotors
    shape: list[dict[str, Any]] = [
        {"position": position, "thrust": direction, "hinge": None}
        for position, direction in zip(rotors.positions, rotors.directions(), strict=True)
    ]
    for index, hinge in enumerate(vehicle.hinge_models()):
        for rotor in hinge.rotors:
            shape[rotor] |= {"hinge": index, "about": hinge.axis}
    return shape
