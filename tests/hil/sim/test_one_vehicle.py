"""A vehicle's shape is data: its spelling changes no flight, and no shape compiles anew."""

import numpy as np
import pytest

from hil.campaign.flights import fly_direct
from hil.parameters.derivation import for_vehicle, mixer_for, twist_per_yaw
from hil.px4.allocator import allocator_mix, uncertain_axes
from hil.runner.setup import simulation_setup
from hil.scenario import Scenario, load_scenario, load_vehicle
from tests.support.bench import Bench, scenario
from tests.support.commands import ROOT
from tests.support.vehicles import true_effects

POSES = ROOT / "tests" / "data" / "pose"
TILTQUAD = load_vehicle("tiltquad").model_dump(mode="json", exclude_unset=True)
SERVO = TILTQUAD["servo"]
WITHOUT_SERVO = {key: value for key, value in TILTQUAD.items() if key != "servo"}
FIGURES = ("rms_error_m", "shake_rad_s", "rms_heading_error_deg", "motor_activity")


def with_rotors(vehicle, **keys):
    return vehicle | {"rotors": vehicle["rotors"] | keys}


def on_hinges(axes, carriers):
    hinges = [{"axis": axis, **SERVO} for axis in axes]
    return with_rotors(WITHOUT_SERVO, hinge=carriers) | {"hinges": hinges}


def rose_with(vehicle):
    flown = scenario("rose", direct__sensing="px4").model_dump(exclude_unset=True, exclude={"controller"})
    figures = fly_direct(Scenario.model_validate(flown | {"vehicle": vehicle})).figures
    return [figures[name] for name in FIGURES]


@pytest.mark.slow
@pytest.mark.parametrize(
    "spelling",
    [
        with_rotors(TILTQUAD, tilting=[True] * 4),
        with_rotors(TILTQUAD, max_thrust=[9.0] * 4, axes=[[0.0, 0.0, -2.0]] * 4),
        on_hinges([[0.0, -1.0, 0.0]], [1] * 4),
        on_hinges([[0.0, 3.0, 0.0]], [1] * 4),
        on_hinges([[0.0, -1.0, 0.0]] * 2, [1, 1, 2, 2]),
    ],
    ids=["tilting", "for each rotor", "one hinge", "a mirrored hinge", "two diagonal hinges"],
)
def test_any_spelling_of_a_vehicle_flies_the_same(spelling):
    assert rose_with(spelling) == pytest.approx(rose_with(TILTQUAD), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"max_thrust": [9.0, 9.000009, 9.0, 9.0]},
        {"axes": [[1e-6, 0.0, -1.0]] + [[0.0, 0.0, -1.0]] * 3},
        {"reaction": [0.02000002, 0.02, -0.02, -0.02]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_of_one_part_in_a_million_changes_nothing_to_speak_of(change):
    assert rose_with(with_rotors(TILTQUAD, **change)) == pytest.approx(rose_with(TILTQUAD), rel=1e-3)


@pytest.mark.slow
def test_a_second_vehicle_of_any_shape_needs_no_other_kernel(monkeypatch):
    def fly_both_ways(vehicle, rough):
        flown = scenario(vehicle=vehicle, truth__rough=rough, duration=1.0)
        assert fly_direct(flown).outcome == "completed"
        Bench(flown)

    fly_both_ways("tiltquad", False)
    monkeypatch.setattr(
        "gacore._compiler.kernels.Kernel._compile", lambda kernel, *_: pytest.fail(kernel.name)
    )
    for vehicle in ("x500", "front-pair", "many", "tricopter", "arm-tilts", "canted-hex", "omni-octo"):
        fly_both_ways(vehicle, True)


@pytest.mark.slow
def test_the_rotors_reaction_stops_the_hunting_of_hinges_with_backlash():
    rough = [("truth.rough", True), ("direct.sensing", "px4"), ("duration", 25.0)]
    assert fly_direct(load_scenario(POSES / "pitch20.toml", rough)).figures["hunting_deg"] < 1.0


@pytest.mark.slow
def test_a_heading_that_hunts_fails_the_flight():
    lax = {"controller__gains__rate": [21.2, 21.2, 3.5], "truth__rough": True, "duration": 20.0}
    flown = fly_direct(scenario(vehicle="arm-tilts", **lax))
    assert (flown.outcome, "the heading's hunting, at 0.5 Hz" in flown.reason) == ("limits-missed", True)


def test_px4s_yaw_moves_rotors_and_hinges_in_the_geometrys_ratio_and_does_nothing_else():
    vehicle = load_vehicle(POSES / "six-arms.toml")
    parameters, geometry = for_vehicle(vehicle), vehicle.airframe_model().geometry
    throttle = parameters["MPC_THR_HOVER"]
    newtons = mixer_for(vehicle)[:, 2] * 16.0 * (0.3 + 1.4 * throttle) / twist_per_yaw(vehicle, parameters)
    assert newtons == pytest.approx([rotor.shares.yaw for rotor in geometry.rotors], rel=1e-3)
    by_hinges = vehicle.mass * 9.80665 * 0.3
    assert true_effects(vehicle) @ newtons == pytest.approx([0, 0, 0, 0, 0, 0.3 * by_hinges], abs=0.01)
    mix = allocator_mix(parameters)
    assert (uncertain_axes(parameters), mix[6:, [0, 1, 3]].any(), mix[:6, 4:].any()) == ([], False, False)


@pytest.mark.parametrize("name", ["arm-tilts", "two-tilts", "tricopter"])
def test_rotors_whose_reaction_would_push_a_tilted_vehicle_or_is_not_free_leave_the_yaw_to_the_hinges(name):
    assert not np.any(mixer_for(load_vehicle(name))[:, 2])


@pytest.mark.parametrize(
    ("lines", "is_averaged"),
    [
        ("[truth]\nrough = true", True),
        ("[truth]\nvibration = 1.0", True),
        ("format_version = 4\n[truth]\nrough = true", True),
        ("[truth]\nrough = true\nvibration_averaged = false", False),
        ("format_version = 3\n[truth]\nrough = true", False),
        ("format_version = 2\n[truth]\ngyro_vibration = 0.1", False),
        ("format_version = 3\n[truth]\nrough = true\nvibration_averaged = true", True),
    ],
)
def test_vibration_is_averaged_unless_a_file_asks_for_aliasing_or_has_flown_with_it(
    lines, is_averaged, tmp_path
):
    (tmp_path / "mine.toml").write_text(lines)
    world = simulation_setup(load_scenario(tmp_path / "mine.toml")).plant_model()
    assert world.effects.rotors.vibration_averaged == is_averaged
