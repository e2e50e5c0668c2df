"""What `--flight` limits, and a simulation that flies the same."""

import math

import pytest

import gacore as ga
from gacore.hinge_allocation import within_travel
from hil import InputError, RunMode, RunOptions, load_scenario
from hil.runner.setup import FlightSetup
from hil.scenario.loading import save_scenario
from hil.telemetry.feed import Feed
from hil.telemetry.phase import Phase
from tests.support.bench import PILOTED, Bench, scenario
from tests.support.commands import Log, hil, settings

LIMIT = math.radians(15.0)
REHEARSED = {"safety__as_in_flight": True}
FAST_CIRCLE = {"duration": 6.0, "tilt__mode": "auto", "trajectory__radius": 3.0, "trajectory__frequency": 1.2}


def test_a_hinge_yaws_with_its_whole_travel_and_pushes_sideways_within_the_limit():
    def reached(vehicle, tilts):
        airframe = scenario(vehicle=vehicle, **REHEARSED).safety.restrained(
            scenario(vehicle=vehicle).vehicle.airframe_model()
        )
        given = within_travel(airframe, tilts)
        return max(abs(ga.dot(hinge.share, given)) for hinge in airframe.geometry.hinges)

    assert reached("tricopter", ga.Tilts(twist=1.5)) == pytest.approx(math.radians(35.0))
    assert reached("arm-tilts", ga.Tilts(twist=0.6)) == pytest.approx(0.6)
    assert reached("arm-tilts", ga.Tilts(0.5, -0.3)) == pytest.approx(LIMIT)
    assert reached("arm-tilts", ga.Tilts(0.5, 0.0, 0.2)) == pytest.approx(LIMIT + 0.2)


def test_a_piloted_flight_leaves_a_yawing_hinge_its_travel():
    flown = scenario("pose", sensors__position="gps", attitude__mode="free")
    airframe = Bench(flown, PILOTED).flight.offboard.airframe
    assert within_travel(airframe, ga.Tilts(twist=0.6)).twist == 0.6


@pytest.mark.slow
def test_a_flights_stored_scenario_gives_a_simulation_the_same_controller(tmp_path):
    flown = scenario("circle", **FAST_CIRCLE)
    setup = FlightSetup(flown, RunOptions(mode=RunMode.FLIGHT, url="udp://127.0.0.1:1"))
    save_scenario(setup.scenario, tmp_path)

    def widest(flown):
        tracked = Bench(flown).run_to(Phase.LEAD_OUT).during(Phase.TRACKING)
        return max(abs(sample.tilt_command) for sample in tracked)

    assert widest(load_scenario(tmp_path / "scenario.toml")) == pytest.approx(LIMIT)
    assert widest(flown) > 1.2 * LIMIT


def test_direct_mode_rehearses_too_and_the_servo_keeps_its_own_stops(tmp_path):
    keys = FAST_CIRCLE | REHEARSED | {"truth__servo_offset_deg": 2.0, "truth__rough": True}
    given = settings(*(f"{key.replace('__', '.')}={str(value).lower()}" for key, value in keys.items()))
    hil("run", "circle", "--direct", "--no-report", *given, "--out", tmp_path)
    tilt = Log(tmp_path).ulog.get_dataset("tilt_status").data
    assert abs(tilt["command"]).max() == pytest.approx(LIMIT)
    assert tilt["angle"].max() > LIMIT + math.radians(1.0)


def test_a_rehearsal_is_refused_what_a_flight_would_be():
    with pytest.raises(InputError, match="tilts to 45 deg, and --flight allows 15"):
        FlightSetup(scenario("rose", **REHEARSED), RunOptions()).mission(Feed())
