"""`excite` on a vehicle that is flown from a guessed file, and has effects that the fit's model lacks."""

import math
from collections import deque

import numpy as np

from gacore import Bivector, per_rotor
from hil import RunMode, RunOptions, fly, load_scenario
from hil.parameters.vehicle_import import draft_vehicle
from hil.plant.sensors import STEP
from hil.runner.backends import sitl
from hil.runner.session import FlightSession
from hil.sim.vehicle import SimulatedVehicle
from tests.support.vehicles import ordinary_vehicle

STOCK_ESTIMATOR = {
    "EKF2_ACC_NOISE": 0.35, "EKF2_MAG_NOISE": 0.05, "EKF2_GPS_V_NOISE": 0.3, "EKF2_PREDICT_US": 10000,
    "EKF2_DELAY_MAX": 200, "EKF2_TAU_POS": 0.25, "EKF2_TAU_VEL": 0.25,
}  # fmt: skip


def guessed(real):
    """What `init --from` makes of a board that knows the rotors' places and the hover throttle."""
    rotors = real.rotors
    share = real.mass * 9.81 / len(rotors.positions) / rotors.max_thrust
    values = {
        "CA_ROTOR_COUNT": len(rotors.positions),
        "MPC_THR_HOVER": (math.sqrt(0.09 + 2.8 * share) - 0.3) / 1.4,
    }
    for index, ((x, y, _), reaction) in enumerate(zip(rotors.positions, rotors.reaction, strict=True)):
        values |= {f"CA_ROTOR{index}_PX": x, f"CA_ROTOR{index}_PY": y, f"CA_ROTOR{index}_KM": reaction}
    return draft_vehicle(values, "guessed", real.mass).vehicle()


class OddVehicle(SimulatedVehicle):
    """Speed controllers with a dead time, a lag, a slew limit and coarse steps; and torques from the air."""

    def be_odd(self, real, random):
        self._random, self._inertia, self._gust = random, np.array(real.inertia), np.zeros(3)
        self._queue = deque(maxlen=int(random.integers(1, 4)))
        self._lag, self._slew, self._damping, self._gustiness = random.uniform(
            [0.002, 10, 0.3, 0.5], [0.012, 30, 2, 2.5]
        )
        self._driven = np.zeros(len(self.throttles))
        return self

    def advance(self, time):
        logged = self.throttles
        self._queue.append(np.round(np.array(logged) * 400) / 400)
        change = (self._queue[0] - self._driven) * -math.expm1(-STEP / self._lag)
        self._driven = self._driven + np.clip(change, -self._slew * STEP, self._slew * STEP)
        if self.steps % 5 == 0 and not self.plant.truth.on_ground:
            self._gust = 0.95 * self._gust + 0.31 * self._gustiness * self._random.normal(size=3) * [
                1,
                1,
                0.1,
            ]
            torque = self._inertia * (
                self._gust - self._damping * np.array(self.plant.truth.state.rate) * [1, 1, 0.1]
            )
            world = self.plant.world
            self.plant.world = world._replace(faults=world.faults._replace(torque=Bivector(*torque.tolist())))
        self.throttles = per_rotor(self._driven.tolist())
        frames, self.throttles = super().advance(time), logged
        return frames


def fly_unknown(seed, folder, monkeypatch, instance=None):
    """Returns the real vehicle and the guessed one. Our log has what we asked, as on a real vehicle."""
    real, random = ordinary_vehicle(3 * seed), np.random.default_rng(seed)
    real = real.model_copy(
        update={"rotors": real.rotors.model_copy(update={"lag": random.uniform(0.015, 0.035)})}
    )
    start, snapshot = guessed(real), FlightSession._snapshot

    def odd_vehicle(setup, *arguments):
        return OddVehicle(setup._replace(vehicle=real), *arguments).be_odd(real, random)

    def as_asked(session, now):
        return snapshot(session, now)._replace(truth=None, motors=session.mission.flight.offboard.throttles())

    monkeypatch.setattr(sitl, "SimulatedVehicle", odd_vehicle)
    monkeypatch.setattr(FlightSession, "_snapshot", as_asked)
    settings = {
        "seed": seed, "truth.rough": True, "sensors.gps": "plain", "px4.parameters": STOCK_ESTIMATOR,
        "wind": {"steady_ned": [0.0, 2.0, 0.0], "turbulence": "paper"}, "safety.max_tracking_error": 3.0,
    }  # fmt: skip
    flown = load_scenario("excite", settings.items())
    flown = type(flown).model_validate(flown.model_dump(exclude={"controller"}) | {"vehicle": start})
    summary = fly(flown, RunOptions(mode=RunMode.SITL, out=folder, report=False, instance=instance))
    return real, start, summary
