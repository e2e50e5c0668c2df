"""What `ga` adds to the paper's law, and the checks before a flight."""

import math
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hil
from hil.campaign.flights import fly_direct
from hil.errors import InputError
from hil.options import RunMode
from hil.runner.setup import check_course, choose_mode
from hil.scenario.reference import build_course
from hil.telemetry.terminal import result_text
from tests.support.bench import scenario
from tests.support.commands import ROOT, summary_of
from tests.support.delays import DELAYS_BORNE


def figure(name, key="rms_error_m", **settings):
    outcome, reason, figures = fly_direct(scenario(name, **settings))
    assert outcome in ("completed", "limits-missed"), reason
    return figures[key]


@pytest.mark.slow
def test_ga_beats_the_memoryless_laws_on_the_rose():
    assert 5 * figure("rose") < min(figure("rose", controller__name=name) for name in ("paper", "se3"))


@pytest.mark.slow
def test_a_wrong_model_costs_little():
    assert (
        figure("rose", truth={"mass_scale": 1.15, "drag_scale": 1.3, "centre_of_gravity": [0.007, 0.007, 0]})
        < 0.03
    )


@pytest.mark.slow
def test_coordinated_tilt_keeps_the_fuselage_level():
    assert figure("dash", "rms_pitch_deg") < figure("dash", "rms_pitch_deg", tilt__mode="fixed") / 4
    assert figure("dash") < 1.5 * figure("dash", tilt__mode="fixed")


@pytest.mark.slow
def test_coordinated_tilt_leaves_the_rest_to_the_fuselage_at_the_servos_limit():
    narrow = {"vehicle__servo__travel_deg": [0, 10]}
    assert (
        figure("dash", "rms_pitch_deg") + 5
        < figure("dash", "rms_pitch_deg", **narrow)
        < figure("dash", "rms_pitch_deg", tilt__mode="fixed")
    )
    assert figure("dash", **narrow) < 0.03


@pytest.mark.slow
def test_the_flip_loses_under_three_metres():
    assert 1.0 < figure("flip", "height_lost_m") < 3.0


@pytest.mark.slow
@pytest.mark.parametrize("change", [{}, {"tilt__angle_deg": 45}, {"link__command_delay": 0.04}])
def test_real_rotors_recover_from_any_attitude(change):
    random, lenient = (
        np.random.default_rng(1),
        {"max_rate": 99, "max_tracking_error": 99, "max_saturation": 9},
    )
    for attitude in Rotation.random(25, rng=random).as_euler("xyz", degrees=True).tolist():
        offset, velocity, rate = random.uniform(-4.0, 4.0, (3, 3)).tolist()
        start = {
            "start_offset_ned": offset,
            "start_velocity_ned": velocity,
            "start_rate": rate,
            "start_attitude_deg": attitude,
        }
        assert (
            figure(
                "hover", height=60, duration=14, limits__score_from=12, safety=lenient, direct=start, **change
            )
            < 0.02
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rose-bad-link", "rose-knocks", "paper-flip"])
def test_the_compiled_loop_flies_just_as_the_logged_one(name, tmp_path):
    logged = hil.fly(scenario(name), hil.RunOptions(mode=RunMode.DIRECT, out=tmp_path, report=False))
    assert logged.rms_error_m == pytest.approx(figure(name), rel=1e-9)


@pytest.mark.slow
def test_the_example_controller_and_trajectories_fly():
    assert figure("circle", controller__name="examples.my_plugins:Simple") < 0.15
    assert figure("circle", trajectory={"kind": "examples.my_plugins:Bob", "options": {"size": 0.5}}) < 0.02
    assert figure(ROOT / "examples" / "helix.toml") < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "limit", "earliest", "latest"),
    [
        ({"trajectory__frequency": 0.9}, "thrust_ceiling|max_lean_deg|rotors can give", 2.0, 5.0),
        ({"tilt__steepness": 30}, "servo.max_rate", 10.3, 10.5),
        ({"tilt__steepness": 1e5}, "servo.max_rate", 10.48, 10.52),
        ({"tilt__angle_deg": 70, "tilt__steepness": 2}, "travel_deg", 11.3, 11.5),
        ({"safety__max_rate": 1.3}, "safety.max_rate", 10.3, 10.6),
        ({"safety__fence_radius": 15}, "fence_radius", 9.0, 11.4),
        ({"safety__max_height": 15}, "max_height", 12.9, 13.1),
        ({"trajectory__climb": -1}, "min_height", 11.9, 12.1),
    ],
)
def test_an_impossible_reference_is_refused_with_its_moment_and_limit(settings, limit, earliest, latest):
    flown = scenario("rose", **settings)
    with pytest.raises(InputError, match=limit) as refusal:
        check_course(flown, build_course(flown), RunMode.SITL)
    assert earliest <= float(re.search(r"at ([\d.]+) s", str(refusal.value))[1]) <= latest


def test_the_braking_after_the_trajectory_must_fit_too():
    flown = scenario("rose", safety__max_height=21.5)
    with pytest.raises(InputError, match="braking"):
        check_course(flown, build_course(flown), RunMode.SITL)


def test_flight_refuses_a_wide_tilt_unless_the_scenario_raises_the_limit():
    with pytest.raises(InputError, match="max_flight_tilt_deg"):
        check_course(scenario("rose"), build_course(scenario("rose")), RunMode.FLIGHT)
    flown = scenario("rose", safety__max_flight_tilt_deg=45)
    assert check_course(flown, build_course(flown), RunMode.FLIGHT).tilt == pytest.approx(math.pi / 4)


@pytest.mark.parametrize(("name", "mode"), [("rose-gps-loss", RunMode.STAND_IN), ("flip", RunMode.FLIGHT)])
def test_a_fault_that_a_mode_cannot_give_is_refused(name, mode):
    with pytest.raises(InputError, match="fault"):
        choose_mode(scenario(name), mode)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gain", "speed", "longest_flown", "shortest_failed"), DELAYS_BORNE)
def test_with_px4s_sensing_it_fails_where_px4_sitl_does(name, gain, speed, longest_flown, shortest_failed):
    changes = {f"controller__gains__{gain}": speed, "direct__sensing": "px4"}
    outcomes = [
        fly_direct(scenario(name, link__command_delay=delay, **changes))[0]
        for delay in (longest_flown, shortest_failed)
    ]
    assert outcomes == ["completed", "aborted"]


@pytest.mark.slow
def test_with_px4s_sensing_a_light_vehicle_bears_the_delay_that_its_margins_say():
    """PX4 flies this with the first delay, and not with the second (tests/px4/test_margins.py)."""
    light = {"tilt__angle_deg": 45.0, "duration": 20.0, "height": 8.0, "truth__inertia_scale": 0.6}
    outcomes = [
        fly_direct(scenario(link__command_delay=delay, direct__sensing="px4", **light))[0]
        for delay in (0.125, 0.22)
    ]
    assert outcomes == ["completed", "aborted"]


@pytest.mark.slow
def test_a_hover_with_constant_motors_has_no_motor_activity():
    assert figure("hover", "motor_activity", duration=3.0) < 1e-6


@pytest.mark.slow
def test_a_fall_gives_the_speed_of_its_touchdown_in_a_batch_and_in_a_run(tmp_path):
    dead = [{"kind": "weak_motor", "at": 0.0, "motor": motor, "factor": 0.0} for motor in (1, 2, 3, 4)]
    falling = scenario(height=1.5, faults=dead, safety__min_height=-1.0, truth__drag_scale=0.0)
    outcome, reason, figures = fly_direct(falling)
    assert (outcome, "hit the ground at 5.4 m/s" in reason) == ("crashed", True)
    assert figures["touchdown_speed_m_s"] == pytest.approx(math.sqrt(2.0 * 9.80665 * 1.5), abs=0.05)
    summary = hil.fly(falling, hil.RunOptions(mode=RunMode.DIRECT, out=tmp_path))
    assert summary_of(tmp_path)["touchdown_speed_m_s"] == pytest.approx(figures["touchdown_speed_m_s"])
    assert "touchdown: 5.4 m/s, leaning 0 deg" in result_text(summary)
    assert '["Touchdown", [["speed", "5.4 m/s"]' in (tmp_path / "report.html").read_text()
