"""Airframes and random values for the tests of the mathematics."""

import contextlib
import math
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gacore import (
    Airframe,
    Bivector,
    Body,
    PerRotor,
    Rotors,
    Servo,
    Vector,
    from_quaternion,
    per_rotor,
    to_quaternion,
)
from gacore.control_allocation import add_side_force, share_wrench
from gacore.jit import Slots
from gacore.motors import throttle_at, thrust_at
from hil.scenario import Vehicle

SIX_ARMS, SIX_ARMS_180 = (
    str(Path(__file__).parents[1] / f"data/pose/six-arms{end}.toml") for end in ("", "-180")
)
FAILURES = Path(__file__).parents[1] / "data/failures"
OCTOROTOR = str(Path(__file__).parents[1] / "data/shaking/octo-upright.toml")
ARM = 0.18
QUAD_X = (Vector(ARM, ARM, 0.0), Vector(-ARM, -ARM, 0.0), Vector(ARM, -ARM, 0.0), Vector(-ARM, ARM, 0.0))
TILTQUAD = Airframe(
    Body(1.5, Bivector(0.02, 0.02, 0.035)),
    Rotors(QUAD_X, PerRotor(0.02, 0.02, -0.02, -0.02), 9.0, 0.03, 0.7),
    Servo(40.0, 0.8, 3.0, -math.pi / 3, math.pi / 3),
    0.03,
)
EACH = PerRotor(1.0, 1.0, 1.0, 1.0)
LOPSIDED = TILTQUAD._replace(body=Body(1.2, Bivector(0.015, 0.024, 0.033)), drag=0.0)
"""Three unequal inertias, which a slip in the gyroscopic term cannot hide behind."""


def numbers(size=10.0):
    return st.floats(-size, size).map(lambda value: round(value, 9))


def triples(kind, size=10.0):
    return st.builds(kind, numbers(size), numbers(size), numbers(size))


rotors = st.tuples(*[numbers(1.0)] * 4).filter(lambda q: np.linalg.norm(q) > 0.1).map(from_quaternion)


def random_rotor(random):
    return from_quaternion(tuple(random.normal(size=4)))


def as_scipy(rotor):
    return Rotation.from_quat(to_quaternion(rotor), scalar_first=True)


def random_vehicle(seed, count=None, some_tilt=None):
    """A plausible one of 30 g to 25 kg: a ring, or coaxial pairs, with all or the front rotors tilting."""
    random = np.random.default_rng(seed)
    for _ in range(100):
        rotors, mass = count or int(random.integers(4, 9)), 0.03 * (25 / 0.03) ** random.random()
        arm, coaxial = 0.2 * mass**0.5, rotors == 8 and random.random() < 0.5
        spokes = rotors // 2 if coaxial else rotors
        bearings = (np.arange(rotors) // (1 + coaxial) + 0.5) * 2 * np.pi / spokes
        places = arm * np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
        places += random.normal(size=(rotors, 3)) * 0.02 * arm
        turns = (-1.0) ** (np.arange(rotors) + (np.arange(rotors) // 2 if coaxial else 0))
        partly = random.random() < 0.5 if some_tilt is None else some_tilt
        table = {
            "positions": places.tolist(),
            "reaction": (turns * random.choice([-0.08, 0.08]) * arm).tolist(),
            "max_thrust": mass * 9.81 / rotors * random.uniform(2.4, 4.0),
            "lag": random.uniform(0.02, 0.08),
            "curve": random.uniform(0.0, 1.0),
            "tilting": (places[:, 0] > 0.2 * arm).tolist() if partly else None,
        }
        inertia = mass * arm**2 * random.uniform(0.15, 0.3) * np.array([1.0, random.uniform(0.85, 1.2), 1.8])
        with contextlib.suppress(ValueError):
            return Vehicle(
                mass=mass,
                inertia=inertia.tolist(),
                drag=0.02 * mass,
                rotors=table,
                servo={"travel_deg": [0, 35]},
            )
    raise AssertionError("no feasible vehicle was drawn")


def ordinary_vehicle(seed):
    """As people build them: 0.25 to 12 kg, four to eight rotors, none, all or the front tilting."""
    random = np.random.default_rng([seed, 20])
    kind = ("none", "all", "front")[seed % 3]
    for _ in range(100):
        count, mass = int(random.integers(4, 9)), 0.25 * 48.0 ** random.random()
        arm = 0.175 * mass**0.4 * random.uniform(0.85, 1.25) * (count / 4) ** 0.15
        bearings = (np.arange(count) + 0.5) * 2 * np.pi / count
        places = arm * np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
        turns = (-1.0) ** np.arange(count) * random.choice([-1.0, 1.0])
        table = {
            "positions": places.round(4).tolist(),
            "reaction": (turns * random.uniform(0.045, 0.09) * arm).round(5).tolist(),
            "max_thrust": round(mass * 9.81 / count * 1.8 * 5.0 ** random.random(), 3),
            "lag": round(random.uniform(0.02, 0.08), 3),
            "curve": 0.7,
            "tilting": (places[:, 0] > 0.1 * arm).tolist() if kind == "front" else None,
        }
        roll, pitch = mass * arm**2 * random.uniform(0.15, 0.25) * np.array([1.0, random.uniform(0.9, 1.3)])
        inertia, most = (
            [roll, pitch, (roll + pitch) * random.uniform(0.82, 0.97)],
            int(random.integers(25, 56)),
        )
        travel = {"none": [0, 0], "all": [-most, most], "front": [-5, most]}[kind]
        with contextlib.suppress(ValueError):
            return Vehicle(
                mass=mass,
                inertia=inertia,
                drag=0.02 * mass ** (2 / 3),
                rotors=table,
                servo={"travel_deg": travel},
            )
    raise AssertionError("no feasible vehicle was drawn")


HINGED = ("tricopter", "two-tilts", "arm-tilts")
CANTED = ("canted-hex", "omni-octo")


def hinge_angles(vehicle, tilts):
    return np.array(vehicle.hinge_shares()) @ np.array(tilts)


def true_effects(vehicle, angles=None):
    """Rows of force and torque for a newton from each rotor, from the file's keys alone."""
    table = vehicle.rotors
    pushes = np.array(table.directions())
    pushes /= np.linalg.norm(pushes, axis=1, keepdims=True)
    for rotor, number in enumerate(table.hinge or ()):
        if number and angles is not None:
            axis = np.array(vehicle.hinges[number - 1].axis)
            turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * angles[number - 1])
            pushes[rotor] = turn.apply(pushes[rotor])
    return np.hstack(
        [pushes, np.cross(table.positions, pushes) - pushes * np.array(table.reaction)[:, None]]
    ).T


def throttles_for(geometry, thrusts):
    """The throttles that give these steady thrusts (N)."""
    pairs = zip(geometry.rotors, thrusts, strict=True)
    return per_rotor(throttle_at(rotor, thrust, geometry.curve) for rotor, thrust in pairs)


def thrusts_at(geometry, throttles):
    pairs = zip(geometry.rotors, throttles, strict=True)
    return per_rotor(thrust_at(rotor, throttle, geometry.curve) for rotor, throttle in pairs)


def thrusts_with_side_force(geometry, wrench, tilts, force):
    thrusts = Slots([0.0] * len(geometry.rotors))
    allocation = share_wrench(geometry, wrench, tilts, thrusts)
    add_side_force(geometry, thrusts, force)
    return allocation._replace(thrusts=per_rotor(thrusts))
