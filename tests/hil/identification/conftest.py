"""A piloted flight as PX4 logs it, from a simulation that shares no code with the fit."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hil.telemetry import ulog

STEP, GRAVITY = 0.004, 9.80665
MASS, INERTIA, MOST, CURVE, LAG = 1.5, np.array([0.013, 0.027, 0.031]), 10.5, 0.5, 0.05
POSITIONS = np.array([[0.18, 0.18, 0], [-0.18, -0.18, 0], [0.18, -0.18, 0], [-0.18, 0.18, 0]])
REACTION = np.array([0.02, 0.02, -0.02, -0.02])
CENTRE = np.array([0.012, 0.0, 0.0])
PX4_CURVE = 0.3
TOPICS = {
    "sensor_combined": "gyro_rad[3] accelerometer_m_s2[3]",
    "actuator_motors": "control[12]",
    "vehicle_attitude": "q[4]",
    "vehicle_local_position": "vx vy vz",
}


def fly(seconds=40.0, sticks=1.0, noise=0.02, gusts=0.0, seed=1, positions=POSITIONS, reaction=REACTION):
    """Feedback on a noisy, shaken gyro. `gusts` is the RMS of an unlogged torque (N m)."""
    random, count = np.random.default_rng(seed), len(positions)
    times = np.arange(0.0, seconds, STEP)
    hubs = positions - CENTRE
    effect = np.array([np.ones(count), -hubs[:, 1], hubs[:, 0], reaction])
    mixer = np.linalg.pinv(effect)
    paces = np.array([[2.3, 6.1, 13.0], [3.1, 7.3, 15.0], [2.7, 8.3, 11.0], [1.7, 3.7, 5.3]])
    asked = sticks * np.sin(paces * times[:, None, None]).sum(axis=2) * [1.2, 2.0, 2.0, 0.7]
    shake = np.sin(2.0 * np.pi * 71.0 * times[:, None] + [0.0, 1.0, 2.0])
    errors = noise * (random.normal(size=(len(times), 3)) + 3.0 * shake)
    kicks = gusts * np.sqrt(2.0 * STEP / 0.3) * random.normal(size=(len(times), 3))
    rate, angles, velocity, gust = np.zeros((4, 3))
    thrusts, rows = mixer[:, 0] * MASS * GRAVITY, []
    for index in range(len(times)):
        gyro = rate + errors[index]
        torque = INERTIA * (asked[index, 1:] - 8.0 * gyro - 16.0 * angles)
        wanted = np.clip(mixer @ [MASS * (GRAVITY + asked[index, 0]), *torque] / MOST, 0.0, 1.0)
        throttle = (np.sqrt((1 - CURVE) ** 2 + 4 * CURVE * wanted) - (1 - CURVE)) / (2 * CURVE)
        force = np.array([0.0, 0.0, -thrusts.sum() / MASS])
        logged = PX4_CURVE * throttle**2 + (1 - PX4_CURVE) * throttle
        rows.append([*gyro, *(force + 20.0 * errors[index, ::-1]), *angles, *velocity, *logged])
        thrusts = thrusts + (wanted * MOST - thrusts) * (1.0 - np.exp(-STEP / LAG))
        gust = gust * (1.0 - STEP / 0.3) + kicks[index]
        (p, q, r), (a, b, c) = rate, INERTIA
        turning = np.array([(b - c) * q * r, (c - a) * r * p, (a - b) * p * q])
        rate = rate + STEP * (effect[1:] @ thrusts + gust + turning) / INERTIA
        angles = angles + STEP * rate
        velocity = velocity + STEP * np.array(
            [force[2] * angles[1], -force[2] * angles[0], force[2] + GRAVITY]
        )
    rows = np.array(rows)
    return {
        "time": times,
        "sensor_combined": rows[:, :6],
        "vehicle_attitude": np.roll(Rotation.from_rotvec(rows[:, 6:9]).as_quat(), 1, axis=1),
        "vehicle_local_position": rows[:, 9:12],
        "actuator_motors": np.pad(rows[:, 12:], ((0, 0), (0, 12 - count)), constant_values=np.nan),
    }


def write(path, flight, **every):
    """`every` thins a topic by its name; 0 leaves it out."""
    every = {"vehicle_attitude": 10, "vehicle_local_position": 25} | every
    topics = {name: ulog.Topic(index, name, fields) for index, (name, fields) in enumerate(TOPICS.items())}
    records = [ulog.header(0), *(topic.definition for topic in topics.values())]
    records += [ulog.parameter("THR_MDL_FAC", PX4_CURVE), *(topic.subscription for topic in topics.values())]
    for index, time in enumerate(flight["time"]):
        records += [
            topic.pack(round((time + 20.0) * 1e6), *flight[name][index])
            for name, topic in topics.items()
            if every.get(name, 1) and index % every.get(name, 1) == 0
        ]
    path.write_bytes(b"".join(records))
    return path


@pytest.fixture(scope="session")
def piloted():
    truth = dict(zip(("roll", "pitch", "yaw"), INERTIA, strict=True))
    truth |= {
        "max_thrust": MOST,
        "curve": CURVE,
        "lag": LAG,
        "centre_forward": CENTRE[0],
        "centre_right": 0.0,
    }
    return SimpleNamespace(fly=fly, write=write, truth=truth, flight=fly())


@pytest.fixture(scope="session")
def piloted_log(piloted, tmp_path_factory):
    return write(tmp_path_factory.mktemp("piloted") / "piloted.ulg", piloted.flight)
