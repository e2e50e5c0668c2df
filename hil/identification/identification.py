"""Logs and a starting vehicle in; findings, notes and a vehicle file out."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from hil.errors import InputError
from hil.identification.findings import Findings, findings_of, findings_of_hover
from hil.identification.fit import ROUNDS, DynamicsFit, fit_dynamics
from hil.identification.fitted_file import as_commented_toml, fitted_vehicle
from hil.identification.hover import hover_in
from hil.identification.model import VehicleDynamics
from hil.identification.sources import pair_logs, why_unfit
from hil.identification.streams import LogStreams, read_streams
from hil.identification.windows import LENGTH, cut_windows
from hil.scenario import Vehicle

CHANNELS = ("forward", "right", "down", "roll", "pitch", "yaw")


class IdentifiedVehicle(NamedTuple):
    """All that one identification gives."""

    flights: list[str]
    fit: DynamicsFit | None
    """None if the logs give only the hover."""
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
    left_out = [reason for flight in flights if (reason := why_unfit(flight))]
    fit, found, notes = None, None, []
    if usable := [flight for flight in flights if not why_unfit(flight)]:
        try:
            windows = cut_windows(usable)
        except InputError as error:
            left_out.append(str(error))
        else:
            fit = fit_dynamics(
                VehicleDynamics(start, windows), windows, lambda done: progress(len(files) + done)
            )
            found = findings_of(fit, any(flight.throttles_are_asked for flight in usable))
            notes = [*_notes_on(fit, found, usable), *(f"Left out: {reason}." for reason in left_out)]
    if found is None:
        hover = max(filter(None, map(hover_in, flights)), key=lambda one: one.seconds, default=None)
        if hover is None:
            raise InputError(f"{'. '.join(left_out)}. Nor is there a steady hover to take the thrust from")
        found = findings_of_hover(start, hover)
        notes = [
            f"Only the thrust is found, from {hover.seconds:.0f} s of hover.",
            *(f"{why}." for why in left_out),
        ]
    if found["curve"].advice and not found["max_thrust"].advice:
        notes.append("rotors.max_thrust makes the hover right with the starting curve; trust it no further.")
    data, changes = fitted_vehicle(start, found)
    notes += changes
    heading = ["Written by `hil identify` from " + ", ".join(file.name for file in files), *notes]
    names = [flight.name for flight in flights]
    return IdentifiedVehicle(names, fit, found, notes, as_commented_toml(data, found, heading))


def _notes_on(fit: DynamicsFit, found: Findings, flights: Sequence[LogStreams]) -> list[str]:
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
    if fit.model.vehicle.servos() and any(flight.tilt is None for flight in flights):
        notes.append("A log has no tilt command, so its rotors are taken as upright.")
    return notes
