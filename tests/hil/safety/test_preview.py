"""What `hil preview` foretells of the attitude, against flights."""

import re

import pytest

from hil import InputError, RunMode
from hil.campaign.flights import fly_direct
from hil.runner.setup import check_course
from hil.safety.shortfalls import shortfalls
from hil.scenario.reference import build_course
from tests.support.bench import Bench, scenario
from tests.support.commands import hil, settings

PITCHED = {"duration": 3.0, "attitude__roll_deg": 0.0, "attitude__frequency": 0.0}
SWAYING = {
    "duration": 6.0,
    "attitude__mode": "sweep",
    "attitude__pitch_deg": 30.0,
    "attitude__frequency": 2.0,
}


def foretold(flown):
    airframe = flown.safety.restrained(flown.vehicle.airframe_model())
    return [one.found for one in shortfalls(airframe, build_course(flown), flown.attitude, flown.limits)]


def rms_in(text):
    return float(re.search(r"(\S+) deg RMS", text)[1])


@pytest.mark.slow
def test_a_pitch_beyond_the_hinges_is_not_within_the_limits(tmp_path):
    steep = settings("duration=3", "attitude.roll_deg=0", "attitude.frequency=0", "attitude.pitch_deg=60")
    done = hil("", "preview", "pose", *steep, "--out", tmp_path / "steep.svg")
    assert (done.returncode, "within the limits" in (tmp_path / "steep.svg").read_text()) == (1, False)
    # Hinges about the diagonals at 45 degrees lean the force by atan(tan 45 / sqrt 2).
    assert rms_in(done.stdout) == pytest.approx(60.0 - 35.26, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "short",
    [
        {"vehicle__servo__travel_deg": [-10, 20]},
        {"vehicle__servo__max_rate": 0.6},
        {"safety__as_in_flight": True},
    ],
    ids=["travel", "speed", "flight"],
)
def test_the_miss_is_that_of_the_flight(short):
    flown = scenario(**SWAYING, **short)
    [found] = foretold(flown)
    assert rms_in(found) == pytest.approx(fly_direct(flown).figures["rms_attitude_error_deg"], rel=0.15)


def test_what_the_vehicle_can_do_is_not_doubted():
    assert foretold(scenario(**SWAYING)) == foretold(scenario("pose")) == foretold(scenario("rose")) == []


@pytest.mark.slow
def test_a_heading_beyond_the_rotors_torque_is_named():
    flown = scenario(duration=6.0, heading__amplitude_deg=90.0, heading__frequency=3.0)
    assert ["torque for its heading" in found for found in foretold(flown)] == [True]
    assert fly_direct(flown).figures["rms_heading_error_deg"] > flown.limits.heading_error_deg


def test_the_checks_before_a_flight_get_the_attitude_and_the_tilt_that_the_hinges_will_give():
    envelope = Bench(scenario("pose", **PITCHED, attitude__pitch_deg=30.0)).flight.setup.envelope
    # tan 30 = tan(tilt) / sqrt 2
    assert (envelope.pitch, envelope.tilt) == pytest.approx((0.5236, 0.6847), abs=0.01)


def test_a_force_that_the_tilted_rotors_cannot_give_is_refused():
    climb = {"kind": "waypoints", "frame": "NED", "waypoints": [[0, 0, 0, 0], [3, 0, 0, -3]]}
    climbing = scenario("pose", **PITCHED, attitude__pitch_deg=35.0, vehicle__mass=5.0, trajectory=climb)
    with pytest.raises(InputError, match=r"more than the rotors can give at 4\d deg of tilt"):
        check_course(climbing, build_course(climbing), RunMode.STAND_IN)
