"""The table of what a failure leaves, against linear programming on the file's own keys."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear

from gacore.damage import Damage
from gacore.damaged_allocation import Ability, Freedom, bounded_least_squares
from hil.safety.prognosis import LEAST_RESERVE, outlook, prognosis_table
from tests.support.bench import scenario
from tests.support.commands import hil
from tests.support.vehicles import FAILURES, OCTOROTOR, true_effects


def most_lift(vehicle, dead, rows):
    """As a share of the weight, with no torque about these of the effects' rows."""
    effects = true_effects(vehicle)
    most = np.broadcast_to(vehicle.rotors.max_thrust, effects.shape[1]).copy()
    most[dead] = 0.0
    found = linprog(
        effects[2], A_eq=effects[rows], b_eq=np.zeros(len(rows)), bounds=[(0.0, one) for one in most]
    )
    return -found.fun / (vehicle.mass * 9.80665)


@pytest.mark.parametrize("seed", range(10))
def test_the_bounded_least_squares_are_scipys(seed):
    random = np.random.default_rng(seed)
    matrix, wanted, least = random.normal(size=(14, 8)), random.normal(size=14), -random.random(8) / 3.0
    most = least + random.random(8) / 2.0
    expected = lsq_linear(matrix, wanted, (least, most), "bvls").x
    assert bounded_least_squares(matrix, wanted, least, most) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "dead", "ability", "rows"),
    [
        (OCTOROTOR, 2, Ability.HOVERS, [3, 4, 5]),
        (str(FAILURES / "spin-vehicle.toml"), 0, Ability.HOVERS, [3, 4, 5]),
        (str(FAILURES / "sink-vehicle.toml"), 0, Ability.HOVERS, [3, 4, 5]),
        ("racer", 1, Ability.MUST_SPIN, [3, 4]),
    ],
)
def test_the_reserve_is_that_of_a_linear_program(name, dead, ability, rows):
    vehicle = scenario(vehicle=name).vehicle
    left = outlook(vehicle.airframe_model(), Freedom.EACH, Damage({dead: 1.0}))
    assert left.ability is ability
    assert 1.0 + left.reserve == pytest.approx(most_lift(vehicle, dead, rows), rel=0.08)


@pytest.mark.parametrize("name", [OCTOROTOR, "many", str(FAILURES / "sink-vehicle.toml")])
def test_it_holds_its_heading_only_if_a_linear_program_yaws_it_both_ways(name):
    vehicle = scenario(vehicle=name).vehicle
    effects = true_effects(vehicle)
    bounds = [(0.0, 0.0)] + [(0.0, np.max(vehicle.rotors.max_thrust))] * (effects.shape[1] - 1)
    hover = {"A_eq": effects[2:5], "b_eq": [-vehicle.mass * 9.80665, 0.0, 0.0], "bounds": bounds}
    least = min(-linprog(way * effects[5], **hover).fun for way in (-1.0, 1.0)) / vehicle.inertia[2]
    left = outlook(vehicle.airframe_model(), Freedom.EACH, Damage({0: 1.0}))
    assert left.holds_heading == (least > 0.3) == (name != "many")
    assert ("may turn" in str(left)) == (name == "many")


def test_what_cannot_carry_itself_falls():
    vehicle = scenario(vehicle="x500").vehicle
    assert most_lift(vehicle, 0, [3, 4]) < 1.0 + LEAST_RESERVE
    for one in (vehicle, scenario(vehicle="tricopter").vehicle):
        assert outlook(one.airframe_model(), Freedom.EACH, Damage({0: 1.0})).ability is Ability.FALLS


def test_px4s_mix_makes_a_hexarotor_spin_that_would_hover_on_the_motors():
    airframe = scenario(vehicle="many").vehicle.airframe_model()
    assert "motor 6 dead" in prognosis_table(airframe, Freedom.EACH)
    assert "spinning" not in prognosis_table(airframe, Freedom.EACH)
    assert prognosis_table(airframe, Freedom.SIX_INPUTS).count("only spinning") == 6


def test_a_stuck_common_tilt_leans_the_fuselage_as_far():
    left = outlook(scenario().vehicle.airframe_model(), Freedom.SIX_INPUTS, Damage(stuck={0: 0.7}))
    assert (left.ability, left.lean) == (Ability.HOVERS, pytest.approx(0.7, abs=math.radians(0.1)))


@pytest.mark.slow
def test_preview_prints_it_for_the_chosen_route(tmp_path):
    settings = "--set", "vehicle=arm-tilts", "--set", "controller.torque_path=motors"
    printed = hil("", "preview", "hover", *settings, "--out", tmp_path / "hover.png").stdout
    assert "after one failure, on the motors" in printed
    assert (printed.count("only spinning"), printed.count(" stuck at ")) == (4, 4)
