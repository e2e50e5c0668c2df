"""Logs and a starting vehicle in; findings, notes and a vehicle file out."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from hil.identification.findings import Findings, findings_of
from hil.identification.fit import ROUNDS, DynamicsFit, fit_dynamics
from hil.identification.fitted_file import as_commented_toml, fitted_vehicle
from hil.identification.model import VehicleDynamics
from hil.identification.sources import pair_logs
from hil.identification.streams import read_streams
from hil.identification.windows import LENGTH, cut_windows
from hil.scenario import Vehicle

CHANNELS = ("forward", "right", "down", "roll", "pitch", "yaw")


class IdentifiedVehicle(NamedTuple):
    """All that one identification gives."""

    flights: list[str]
    fit: DynamicsFit
    found: Findings
    notes: list[str]
    toml: str


def steps_for(files: Sequence[Path]) -> int:
    return len(files) + ROUNDS


def identify_vehicle(
    files: Sequence[Path], start: Vehicle, progress: Callable[[int], None] = lambda _: None
) -> IdentifiedVehicle:
    """Raises `InputError` if the logs will not do. `progress` counts to `steps_for(files)`."""
    logs = []
    for file in files:
        logs.append(read_streams(file, start))
        progress(len(logs))
    flights = pair_logs(logs)
    windows = cut_windows(flights)
    fit = fit_dynamics(VehicleDynamics(start, windows), windows, lambda done: progress(len(files) + done))
    found = findings_of(fit)
    data, changes = fitted_vehicle(start, found)

    shares = ", ".join(
        f"{name} {max(share, 0.0):.0%}" for name, share in zip(CHANNELS, fit.explained, strict=True)
    )
    notes = [
        f"Fitted on {len(fit.fitted.start) * LENGTH:.0f} s. Of the accelerations' variance in another "
        f"{len(fit.held.start) * LENGTH:.0f} s it predicts: {shares}.",
        "The intervals (95 %) take the mass and the rotors' places as exact. The yaw inertia is in "
        "proportion to rotors.reaction.",
    ]
    if not found["lag"].advice:
        notes.append(
            f"Besides the lag, motors to sensors takes {fit.values['delay'] * 1e3:.0f} ms in the log."
        )
    if strained := fit.strained():
        notes.append(
            f"The fit needed unlikely values of {', '.join(strained)}. The model misses something of this "
            "vehicle, or the log lacks its velocity: confirm the result with another flight."
        )
    if min(fit.trust[3:5]) < 0.5:
        notes.append("If this flight was lively, check the order of the rotors and their positions.")
    if found["curve"].advice and not found["max_thrust"].advice:
        notes.append("rotors.max_thrust makes the hover right with the starting curve; trust it no further.")
    if start.servo.calibrations() and any(flight.tilt is None for flight in flights):
        notes.append("A log has no tilt command, so its rotors are taken as upright.")
    notes += changes
    heading = ["Written by `hil identify` from " + ", ".join(file.name for file in files), *notes]
    names = [flight.name for flight in flights]
    return IdentifiedVehicle(names, fit, found, notes, as_commented_toml(data, found, heading))
