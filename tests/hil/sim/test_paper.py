"""The paper's claims, on its own scenarios."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gacore as ga
import hil
from hil.campaign.flights import fly_direct
from hil.errors import InputError
from hil.runner.setup import direct_setup
from hil.scenario.reference import build_course
from hil.sim.direct import DirectFlight
from hil.telemetry.feed import Feed
from tests.support.bench import Notes, scenario

STILL = {"wind__scale": 0.0, "vehicle__drag": 0.0}


class Flown:
    def __init__(self, name, **settings):
        flown, notes = scenario(name, **settings), Notes()
        list(DirectFlight(direct_setup(flown), build_course(flown)).steps(Feed(notes)))
        self.time = np.array([sample.time for sample in notes.samples])
        self.error = np.array([sample.error() for sample in notes.samples])
        self.distance = np.linalg.norm(self.error, axis=1)
        self.torque = np.array([ga.norm(sample.step.command.torque) for sample in notes.samples])
        self.states = [sample.truth.state for sample in notes.samples]

    def last_above(self, values, level):
        return self.time[np.flatnonzero(values > level)[-1]]

    def between(self, values, start, end):
        return values[(start <= self.time) & (self.time <= end)]


@pytest.mark.slow
def test_the_flip_has_its_torque_over_by_04_s_and_converges_in_2_s():
    flip = Flown("paper-flip", **STILL)
    torque_over, converged = (
        flip.last_above(flip.torque, 0.02 * flip.torque.max()),
        flip.last_above(flip.distance, 0.02),
    )
    print(f"torque over at {torque_over:.2f} s; within 2 cm at {converged:.2f} s")
    assert torque_over == pytest.approx(0.4, abs=0.08)
    assert converged == pytest.approx(2.0, abs=0.4)
    assert flip.distance[-1] < 1e-5


def test_a_steady_wind_leaves_the_offset_that_the_stiffness_predicts():
    offset = Flown("paper-flip", wind__turbulence="none").error[-1]
    np.testing.assert_allclose(offset, (0.0, 0.00715 * 3.0**2 / (0.025 * 9.0), 0.0), atol=5e-4)


@pytest.mark.slow
def test_the_rose_converges_in_2_s_corrects_at_the_tilt_and_its_error_tends_to_zero():
    rose, untilted = Flown("paper-rose", **STILL), Flown("paper-rose", **STILL, tilt__angle_deg=0.0)
    converged = rose.last_above(rose.distance, 0.1)
    peaks = [flight.between(flight.torque, 3.0, 20.0).max() for flight in (rose, untilted)]
    print(f"within 10 cm at {converged:.2f} s; peak torque after 3 s {peaks}")
    assert converged == pytest.approx(2.0, abs=0.6)
    assert peaks[0] == rose.between(rose.torque, 10.0, 11.0).max()
    assert peaks[0] > 3 * peaks[1]
    # What is left is the hold of one step, and shrinks with it.
    coarse, fine = (
        fly_direct(scenario("paper-rose", **STILL, limits__score_from=15, direct__step=step))[2][
            "max_error_m"
        ]
        for step in (0.002, 0.0005)
    )
    assert coarse < 0.005
    assert fine < coarse / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paper-flip", "paper-rose"])
def test_less_wind_gives_less_error(name):
    # The rose flies through its own drag, which swamps the wind. The claim is for the whole disturbance.
    drag = scenario(name).vehicle.drag
    errors = [
        fly_direct(scenario(name, wind__scale=scale, vehicle__drag=drag * scale))[2]["rms_error_m"]
        for scale in (1.0, 0.5, 0.25, 0.0)
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[0] / 100


@pytest.mark.slow
def test_it_converges_from_a_thousand_random_states():
    random, base = (
        np.random.default_rng(0),
        scenario("paper-flip", **STILL, duration=9.0, limits__score_from=8.5),
    )
    worst = 0.0
    for attitude in Rotation.random(1000, rng=random).as_euler("xyz", degrees=True):
        offset, velocity, rate = map(tuple, random.uniform(-5.0, 5.0, (3, 3)).tolist())
        start = {
            "start_offset_ned": offset,
            "start_velocity_ned": velocity,
            "start_rate": rate,
            "start_attitude_deg": tuple(attitude.tolist()),
        }
        outcome, reason, figures = fly_direct(
            base.model_copy(update={"direct": base.direct.model_copy(update=start)})
        )
        assert outcome == "completed", (start, reason)
        worst = max(worst, figures["max_error_m"])
    print(f"worst error after 8.5 s: {worst:.2g} m")
    assert worst < 1e-3


@pytest.mark.slow
def test_only_drag_read_as_an_acceleration_lets_the_rose_converge():
    assert fly_direct(scenario("paper-rose"))[2]["rms_error_m"] < 1.0
    assert fly_direct(scenario("paper-rose", vehicle__drag=0.00715))[2]["rms_error_m"] > 10.0


@pytest.mark.slow
def test_the_model_as_the_source_mistakes_wind_for_motion():
    offsets = {
        source: fly_direct(
            scenario(
                "paper-flip", wind__turbulence="none", controller__derivatives=source, limits__score_from=5
            )
        )[2]["rms_error_m"]
        for source in ("measurement", "model", "reference")
    }
    assert offsets["measurement"] == pytest.approx(offsets["reference"], rel=0.01)
    assert offsets["model"] > 1.5 * offsets["measurement"]


def test_the_scenarios_choose_direct_mode_and_refuse_px4(tmp_path):
    assert hil.fly(scenario("paper-flip"), hil.RunOptions(out=tmp_path, report=False)).autopilot == "none"
    with pytest.raises(InputError, match="direct mode only: it needs ideal actuators, no ground"):
        hil.fly(scenario("paper-rose"), hil.RunOptions(mode=hil.RunMode.SITL))
