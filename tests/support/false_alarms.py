"""Rough direct flights of sound vehicles, of which none may be blamed on a motor or a hinge.

python -m tests.support.false_alarms [FLIGHTS]
"""

import math
import multiprocessing
import re
import sys
from collections import Counter

import numpy as np

from hil.campaign.flights import checked_flight
from hil.sim.direct_batch import fly_together
from tests.support.bench import scenario
from tests.support.commands import ROOT

SHIPPED = sorted(path.stem for path in (ROOT / "scenarios/vehicles").glob("*.toml") if path.stem != "paper")
"""`paper` has ideal rotors, and flies only the paper's own scenarios."""
BLAME = re.compile("motor|hinge|servo")
_IN_A_JOB = 40


def knocked_about(name, seed, indoors=False):
    """A circle with a wrong mass, a gust, a dropped payload and a weak motor, on either route.

    Every other pair of flights keeps the fuselage level, if the vehicle can. `indoors` it holds a pose in
    still air, where the diagnosis trusts a force alone.
    """
    random = np.random.default_rng([seed, 32])
    vehicle = scenario(vehicle=name).vehicle
    geometry = vehicle.airframe_model().geometry
    gust = [*random.uniform(-7.0, 7.0, 2), random.uniform(-2.0, 2.0)]
    faults = [
        {"kind": "gust", "duration": random.uniform(1.0, 4.0), "velocity_ned": np.array(gust).tolist()},
        {"kind": "payload_drop", "mass": vehicle.mass * random.uniform(0.01, 0.2)},
        {"kind": "weak_motor", "motor": 1 + seed % len(geometry.rotors), "factor": random.uniform(0.7, 1.0)},
    ]
    is_level = seed % 4 >= 2 and (geometry.side_reach or geometry.served.right)
    tilt = {
        "mode": "step",
        "at": 6.0,
        "angle_deg": 0.7 * math.degrees(vehicle.airframe_model().servo.max_angle),
    }
    if indoors:
        faults = faults[1:]
    attitude = {"attitude__mode": "level"} if is_level else {"tilt": tilt} if geometry.is_parallel else {}
    return scenario(
        "pose" if indoors else "circle",
        vehicle=name,
        seed=seed,
        duration=14.0,
        faults=[fault | {"at": random.uniform(2.0, 12.0)} for fault in faults],
        truth={
            "rough": True,
            "mass_scale": random.uniform(0.9, 1.1),
            "inertia_scale": random.uniform(0.85, 1.2),
        },
        wind__scale=random.uniform(0.5, 1.5),
        direct__sensing="px4",
        controller__torque_path=("auto", "motors")[seed // 4 % 2],
        **({} if indoors else attitude),
    )


def reasons(name, seeds, in_lanes=False, indoors=False):
    """Why each flight ended early, or None."""
    flights = [checked_flight(knocked_about(name, seed, indoors)) for seed in seeds]
    fly_together(flights, in_lanes)
    return [flight.ending().reason for flight in flights]


def main(count=1000):
    blamed = 0
    reasons(SHIPPED[0], range(_IN_A_JOB), True)  # compiles before the fork
    with multiprocessing.get_context("fork").Pool() as pool:
        for name, indoors in [("arm-tilts", True), *((name, False) for name in SHIPPED)]:
            jobs = [
                (name, range(count)[first : first + _IN_A_JOB], True, indoors)
                for first in range(0, count, _IN_A_JOB)
            ]
            found = [reason for job in pool.starmap(reasons, jobs) for reason in job]
            others = Counter(
                re.sub(r"[-\d.]+ .*", "...", one) for one in found if one and not BLAME.search(one)
            )
            alarms = {seed: one for seed, one in enumerate(found) if one and BLAME.search(one)}
            flown = name + " indoors" * indoors
            print(f"{flown}: {len(alarms)} false alarms in {count} {alarms}", end="; ")
            print(f"ended otherwise: {dict(others)}", flush=True)
            blamed += len(alarms)
    return bool(blamed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
