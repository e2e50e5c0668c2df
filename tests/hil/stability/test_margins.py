"""The margins, against python-control, against flights in direct mode, and as a user asks for them."""

import math
import re

import control
import numpy as np
import pytest
from typer.testing import CliRunner

import gacore as ga
from gacore.control.drive import ordered_tilts
from hil import load_scenario
from hil.campaign.flights import fly_direct
from hil.cli.app import app
from hil.options import RunMode
from hil.runner.margins import flown_loop, reachable_poses, warnings_before
from hil.runner.setup import simulation_setup
from hil.safety.checks import Grade
from hil.safety.feasibility import FlightEnvelope
from hil.safety.poses import LEVEL, Pose, hover_in, planned_poses
from hil.safety.reserve import reserve_check
from hil.scenario import Scenario, load_vehicle
from hil.stability.controller_block import NotLinearisableError
from hil.stability.coverage import coverage_checks
from hil.stability.loop import LoopTiming
from hil.stability.margins import ALL_AXES, margins_at_crossings
from hil.stability.report import disk_margin, figures_at
from hil.stability.survey import link_margin, plant_cases, survey
from hil.stability.verdict import margin_check, stability_checks
from tests.support.bench import scenario
from tests.support.commands import ROOT
from tests.support.vehicles import hinge_angles, ordinary_vehicle, random_vehicle, true_effects

TILT = math.radians(45.0)
POSES = ROOT / "tests" / "data" / "pose"


DIRECT_TIMING = LoopTiming(period=0.004, delay=0.008, rate_lag=0.0)


def at(flown, tilt=0.0, case=0, timing=None):
    loop = flown_loop(flown)
    cases = plant_cases(flown.vehicle, simulation_setup(flown))
    return survey(loop._replace(timing=timing or loop.timing), [Pose(tilt)], [cases[case]])[0]


@pytest.mark.parametrize("seed", range(8))
def test_the_margins_of_a_conditionally_stable_loop_are_python_controls(seed):
    random, s = np.random.default_rng(seed), control.tf("s")
    zero, pole = random.uniform(0.5, 2.0), random.uniform(40.0, 100.0)
    loop = random.uniform(6.0, 20.0) * (s + zero) ** 2 / s**3 / (s / pole + 1.0) ** 2
    frequencies = np.geomspace(0.2, 400.0, 200)
    ours = margins_at_crossings(frequencies, loop(1j * frequencies)[:, None])
    gains, [phase], _, _, [crossover], _ = control.stability_margins(loop, returnall=True)
    assert (-ours.gain_down, ours.gain_up) == pytest.approx(sorted(control.mag2db(gains)), abs=0.02)
    assert (ours.phase, ours.delay) == pytest.approx((phase, math.radians(phase) / crossover), rel=0.002)
    theirs = control.disk_margins(loop, frequencies)[1:]
    assert disk_margin(loop(1j * frequencies)[:, None, None]) == pytest.approx(theirs, rel=1e-6)


def test_the_reports_figures_are_those_that_the_checks_go_by():
    point = at(scenario(), TILT, case=2)
    for axis, (up, down, phase, delay, *_) in point.margins.items():
        assert figures_at(point, axis)[:4] == pytest.approx((up, down, phase, delay * 1e3), rel=0.01)
    assert figures_at(point, ALL_AXES).disk_gain <= figures_at(point, "roll").disk_gain


def nudged(**changes):
    start = {"start_rate": [0.3, 0.3, 0.0], "start_offset_ned": [0.02, 0.02, 0.0], "ground": False}
    return scenario(duration=20.0, tilt__angle_deg=45.0, direct=start, limits__score_from=16.0, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["gain_up", "gain_down"])
def test_a_flight_in_direct_mode_goes_unstable_at_the_gain_margin(side):
    margins = at(nudged(), TILT, timing=DIRECT_TIMING).margins
    edge = min(getattr(margins[axis], side) for axis in ("roll", "pitch")) * (1 if side == "gain_up" else -1)
    for beyond in (-1.0, 1.0):
        flown = nudged(truth__inertia_scale=10.0 ** (-(edge + math.copysign(1.0, edge) * beyond) / 20.0))
        outcome, _, figures = fly_direct(flown)
        is_calm = outcome == "completed" and figures["shake_rad_s"] < 0.01 and figures["max_error_m"] < 0.005
        assert (is_calm, at(flown, TILT, -1, DIRECT_TIMING).response.is_stable) == (beyond < 0, beyond < 0)


@pytest.mark.slow
def test_a_flight_in_direct_mode_bears_the_links_margin_and_no_more():
    flown = nudged(truth__inertia_scale=0.6)
    margin = link_margin(
        flown_loop(flown), [Pose(TILT)], plant_cases(flown.vehicle, simulation_setup(flown))[-1:]
    )
    for share in (0.8, 1.2):
        outcome = fly_direct(nudged(truth__inertia_scale=0.6, link__command_delay=share * margin))[0]
        assert (outcome == "completed") == (share < 1.0)


def test_prediction_and_lag_compensation_each_widen_the_margins():
    full, unpredicted, lagging = (
        at(scenario(link__command_delay=0.02, **change), TILT).margins["roll"].phase
        for change in ({}, {"controller__predict": False}, {"controller__torque_lag": 1.0})
    )
    assert full > max(35.0, unpredicted + 3.0, lagging + 3.0)


def test_px4s_filters_count():
    filtered = {"IMU_GYRO_CUTOFF": 20.0, "IMU_GYRO_NF0_FRQ": 30.0, "IMU_GYRO_NF0_BW": 30.0}
    stock, slower = (at(scenario(px4__parameters=given)).margins["roll"] for given in ({}, filtered))
    assert slower.phase < stock.phase - 5.0


@pytest.mark.parametrize(
    "vehicle",
    [
        *map(load_vehicle, ("tiltquad", "measured", "nano", "racer", "sih-quad", "x500")),
        *(random_vehicle(seed, count, some) for seed in range(4) for count, some in ((4, False), (8, True))),
    ],
)
def test_the_default_gains_keep_the_standard_at_every_corner_and_tilt(vehicle):
    flown = Scenario(vehicle=vehicle)
    points = survey(flown_loop(flown), planned_poses(vehicle.airframe_model()), plant_cases(vehicle))
    assert min(point.share for point in points) >= 1.0


@pytest.mark.parametrize("name", ["se3", "paper"])
def test_a_baseline_has_gains_of_its_own_at_the_same_margins(name):
    flown = scenario(controller__name=name)
    points = survey(flown_loop(flown), [Pose(math.radians(60.0)), LEVEL], plant_cases(flown.vehicle))
    assert 1.0 <= min(point.share for point in points) < 1.1


def test_a_torque_that_pushes_is_not_taken_for_a_gust():
    # Without the drift observer, the velocity is not moved to the centre of percussion.
    moved, plain = (
        at(scenario(vehicle="front-pair", controller__drift_observer=drift), math.radians(60.0), case=2)
        for drift in (4.5, 0.0)
    )
    assert moved.share >= 1.0 > plain.share
    assert plain.weakest()[0] == "pitch"


def test_the_servo_closes_a_loop_only_where_the_controller_chooses_the_tilt():
    assert ("tilt" in at(scenario("dash")).margins, "tilt" in at(scenario()).margins) == (True, False)


def test_a_plug_in_is_linearised_with_its_memory():
    mpc = scenario(controller__name="examples.mpc:LinearMpc")
    assert at(mpc).response.is_stable
    assert "thrust" in at(mpc).margins  # its thrust is a sum that it keeps
    wrapped = scenario(controller__name="tests.support.plugins:WildOnce", controller__options={"step": -1})
    assert at(wrapped).margins["roll"] == pytest.approx(at(scenario()).margins["roll"], rel=0.02)


@pytest.mark.parametrize(("name", "words"), [("Jittery", "is random"), ("Fragile", "fails in a hover")])
def test_a_plug_in_that_cannot_be_linearised_is_said_to_be(name, words):
    flown = scenario(controller__name=f"tests.support.plugins:{name}")
    with pytest.raises(NotLinearisableError, match=words):
        at(flown)
    [check] = stability_checks(flown_loop(flown), [LEVEL], Grade.FAILED)
    assert (check.grade, words in check.found) == (Grade.WARNING, True)


@pytest.mark.slow
def test_too_little_margin_is_named_with_its_axis_its_tilt_and_the_cure():
    flown = scenario(controller__gains__rate=[24.0, 70.0, 3.8])
    check, _ = stability_checks(flown_loop(flown), [Pose(TILT)], Grade.FAILED)
    assert (check.grade, check.found[:14], "at a tilt of 45 deg" in check.found) == (
        "FAILED",
        "the pitch loop",
        True,
    )
    assert "leave out controller.gains" in check.fix
    [warning] = warnings_before(flown, RunMode.DIRECT.traits, FlightEnvelope(widest_pose=Pose(TILT)))
    assert "the pitch loop" in warning
    assert not list(
        warnings_before(scenario("rose-rough"), RunMode.SITL.traits, FlightEnvelope(widest_pose=Pose(TILT)))
    )


@pytest.mark.parametrize("yaw_gain", [11.0, 13.0])
def test_the_verdict_gives_the_named_axis_its_own_margins(yaw_gain):
    """Pitch has the least gain margin, and yaw the least phase margin."""
    flown = scenario(controller__gains={"rate": [24.0, 70.0, 3.8], "attitude": [130.0, 130.0, yaw_gain]})
    point = at(flown)
    found = margin_check(flown_loop(flown), [point], Grade.FAILED).found
    axis, gain, phase = re.match(r"the (\w+) loop keeps only (\S+) dB and (\d+) deg", found).groups()
    own = figures_at(point, axis)
    assert float(gain) == pytest.approx(min(own.gain_up, own.gain_down), abs=0.15)
    assert float(phase) == pytest.approx(own.phase, abs=1.1)


@pytest.mark.parametrize(
    ("truth", "axes"),
    [
        ({"inertia_scale": 0.05}, "roll pitch yaw"),
        ({"inertia_scale": 20.0}, "roll pitch yaw"),
        ({"mass_scale": 0.05}, "thrust"),
    ],
)
def test_a_loop_far_past_its_edge_is_still_named(truth, axes):
    point = at(scenario(truth=truth), case=-1)
    assert (point.response.is_stable, point.weakest()[0] in axes) == (False, True)


def test_a_truth_that_cannot_hover_is_warned_of():
    flown = scenario(truth={"centre_of_gravity": [0.3, 0.0, 0.0], "rough": True})
    assert "[truth]" in next(
        warnings_before(flown, RunMode.DIRECT.traits, FlightEnvelope(widest_pose=Pose(0.0)))
    )


def test_a_vibration_that_aliases_to_nothing_is_warned_of():
    flown = scenario(
        vehicle=str(ROOT / "tests" / "data" / "shaking" / "quad.toml"),
        truth__rough=True,
        truth__vibration_averaged=False,
    )
    assert [
        "aliases" in warning for warning in warnings_before(flown, RunMode.SITL.traits, FlightEnvelope())
    ] == [True]


@pytest.mark.parametrize(
    ("seed", "degrees", "words"),
    [(8, 0.0, None), (8, 36.0, "68% of its thrust"), (17, 20.0, None), (17, 40.0, "of the mean thrust")],
)
def test_a_tilt_that_leaves_a_rotor_no_reserve_is_warned_of(seed, degrees, words):
    """On PX4 both vehicles are aborted at their widest tilt, with good margins."""
    found = reserve_check(ordinary_vehicle(seed).airframe_model(), [Pose(math.radians(degrees)), LEVEL])
    assert (found.grade is Grade.OK) if words is None else (words in found.found), found


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pose", POSES / "level.toml", POSES / "pitch30.toml"])
def test_a_hinged_vehicle_has_its_margins_in_every_pose_that_is_planned(name):
    flown = load_scenario(name)
    poses = reachable_poses(flown)
    points = survey(flown_loop(flown), poses, plant_cases(flown.vehicle, simulation_setup(flown)))
    assert min(point.sufficiency for point in points) >= 1.0
    assert len(poses) == 5
    assert all(math.radians(44.0) < pose.size < math.radians(50.0) for pose in poses[:4])


@pytest.mark.parametrize("name", ["arm-tilts", "two-tilts", "canted-hex", "omni-octo"])
def test_a_pose_is_a_hover(name):
    vehicle = load_vehicle(name)
    airframe = vehicle.airframe_model()
    for pose in planned_poses(airframe, pushes_sideways=True):
        state, order = hover_in(airframe, pose)
        thrusts, tilts = order.thrusts, ordered_tilts(order)
        forward, right, down, *torque = true_effects(vehicle, hinge_angles(vehicle, tilts)) @ np.array(
            thrusts
        )
        force = state.attitude.rotate(ga.Vector(forward, right, down)) / airframe.weight
        assert (*torque, *force) == pytest.approx((0, 0, 0, 0, 0, -1), abs=0.01)


def margins(*words):
    return CliRunner().invoke(app, ["margins", *map(str, words)], catch_exceptions=False)


@pytest.mark.slow
def test_the_command_prints_the_tables_and_draws_each_axis(tmp_path, visit):
    out, travel = tmp_path / "margins.html", "vehicle.servo.travel_deg=[0,10]"
    done = margins("hover", "--set", travel, "--out", out)
    assert (done.exit_code, done.output.count("all axes"), "ok      margins" in done.output) == (0, 2, True)
    page = visit(out)
    assert page.locator("[id^=plot-bode-], [id^=plot-nichols-]").count() == 10
    assert "enough margin" in page.inner_text("h1")
    assert "nothing is overwritten" in margins("hover", "--out", out).output


def test_a_boards_gains_come_from_its_parameters(tmp_path):
    (tmp_path / "board.params").write_text("MC_ROLLRATE_D,0.1\n")
    done = margins(
        "sih-circle", "--parameters", tmp_path / "board.params", "--out", tmp_path / "margins.html"
    )
    assert (done.exit_code, "the roll loop" in done.output, "MC_ROLLRATE_D" in done.output) == (1, True, True)


@pytest.mark.slow
def test_margins_are_given_with_a_warning_of_what_they_leave_out(tmp_path):
    (tmp_path / "board.params").write_text("CA_R2_SLEW,1.0\nMC_BAT_SCALE_EN,1\nIMU_GYRO_RATEMAX,100\n")
    level = ("hover", "--set", "vehicle.servo.travel_deg=[0,0]")
    done = margins(*level, "--parameters", tmp_path / "board.params", "--out", tmp_path / "margins.html")
    assert done.exit_code == 0
    for words in ("ok      margins", "under 4 % of its range", "2.3 dB", "runs at 100 Hz"):
        assert words in done.output


def test_a_slew_limit_that_never_bites_is_not_warned_of():
    assert not list(coverage_checks({"CA_ROTOR_COUNT": 4, "CA_R2_SLEW": 0.02, "CA_R7_SLEW": 1.0}))


def test_a_boards_check_has_its_margins_and_names_what_they_leave_out():
    loop = flown_loop(scenario(), {"CA_R0_SLEW": 1.0, "MC_BAT_SCALE_EN": 1})
    grades = {check.name: check.grade for check in stability_checks(loop, [LEVEL], Grade.FAILED)}
    assert grades == {"margins": "ok", "delay": "ok", "slew limit": "warning", "battery scaling": "FAILED"}


def test_a_simulation_warns_of_a_slew_limit():
    flown = scenario(px4__parameters={"CA_R1_SLEW": 0.5})
    assert [
        "CA_R1_SLEW" in text for text in warnings_before(flown, RunMode.SITL.traits, FlightEnvelope())
    ] == [True]


@pytest.mark.parametrize(
    ("words", "cause"), [(["--controller", "px4"], "inside PX4"), (["paper-flip"], "ideal")]
)
def test_what_has_no_margins_is_refused(words, cause):
    done = margins(*words)
    assert (done.exit_code, cause in done.output) == (2, True)
