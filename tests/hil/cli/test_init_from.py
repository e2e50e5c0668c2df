"""`hil init --from`."""

import re
import struct
from contextlib import closing

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.app import app
from hil.parameters.derivation import for_vehicle
from hil.parameters.servo_motors import declaration
from hil.scenario import load_scenario, load_vehicle
from tests.support.bench import LiveVehicle
from tests.support.commands import ROOT, hil
from tests.support.vehicles import true_effects

QUAD = {"CA_ROTOR_COUNT": 4, "CA_ROTOR2_KM": -0.05, "CA_ROTOR3_KM": -0.05} | {
    f"CA_ROTOR{rotor}_P{axis}": value
    for rotor, point in enumerate([(1, 1), (-1, -1), (1, -1), (-1, 1)])
    for axis, value in zip("XY", point, strict=True)
}
FRONT_PAIR = QUAD | {"CA_AIRFRAME": 3, "CA_ROTOR0_TILT": 2, "CA_ROTOR2_TILT": 1, "CA_SV_TL_COUNT": 2}


@pytest.fixture
def init(tmp_path):
    def run(source, *options, name="source"):
        if isinstance(source, dict):
            source = "".join(f"{key},{value}\n" for key, value in source.items()).encode()
        (tmp_path / name).write_bytes(source)
        words = ["init", tmp_path / "mine", "--from", tmp_path / name, *options]
        return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)

    return run


def written(tmp_path):
    return load_scenario(tmp_path / "mine" / "scenario.toml")


def ulog(*messages):
    body = b"".join(struct.pack("<HB", len(data), ord(kind)) + data for kind, data in messages)
    return b"ULog\x01\x12\x35\x01" + bytes(8) + body


def logged(name, value):
    key = f"float {name}".encode()
    return "P", bytes([len(key)]) + key + struct.pack("<f", value)


def test_a_log_gives_the_thrust_that_it_hovers_at_whatever_its_parameter_says(init, tmp_path):
    assert init((ROOT / "tests" / "data" / "hover.ulg").read_bytes(), "--mass", 0.6).exit_code == 0
    assert written(tmp_path).vehicle.rotors.max_thrust == pytest.approx(9.8, abs=0.1)


def test_a_servo_on_the_allocator_is_no_rotor(init, tmp_path):
    known = load_vehicle("tiltquad")
    assert init(for_vehicle(known) | declaration(known), "--mass", known.mass).exit_code == 0
    found = written(tmp_path).vehicle
    assert (found.rotors.positions, len(found.servo.calibrations())) == (known.rotors.positions, 1)
    assert "hil servo calibrate" in (tmp_path / "mine" / "vehicle.toml").read_text()


def test_a_vehicles_own_parameters_give_it_back(init, tmp_path):
    known = load_vehicle("x500")
    result = init({"CA_ROTOR_COUNT": 4} | for_vehicle(known), "--mass", known.mass)
    found = written(tmp_path).vehicle
    assert (found.rotors.positions, found.rotors.reaction) == (known.rotors.positions, known.rotors.reaction)
    assert found.rotors.max_thrust == pytest.approx(known.rotors.max_thrust, rel=1e-3)
    assert found.inertia == pytest.approx(known.inertia, rel=0.2)
    assumed = [line.split()[1] for line in result.output.splitlines() if line.startswith("assumed")]
    assert assumed == ["inertia:", "drag:", "rotors.lag:"]
    assert (tmp_path / "mine" / "vehicle.toml").read_text().count("# ASSUMED") == 3


@pytest.mark.parametrize(("options", "arm"), [((), 0.25), (("--arm", 0.4), 0.4)])
def test_a_shape_is_not_taken_for_metres(init, tmp_path, options, arm):
    result = init(QUAD, *options)
    assert np.linalg.norm(written(tmp_path).vehicle.rotors.positions, axis=1) == pytest.approx(arm, rel=1e-3)
    assert ("assumed rotors.positions" in result.output) == (not options)


@pytest.mark.parametrize(
    ("more", "mass"),
    [
        ({"SIH_MASS": 1.2}, 1.2),
        ({"SIH_VEHICLE_TYPE": 0}, 1.0),
        ({"SIH_MASS": 1.0, "SYS_AUTOSTART": 4001}, 1.5),
    ],
)
def test_sihs_figures_count_unless_they_are_unused_defaults(init, tmp_path, more, mass):
    init(QUAD | more)
    assert written(tmp_path).vehicle.mass == mass


def test_the_tilt_stops_short_of_where_yaw_is_lost(init, tmp_path):
    result, scenario = init(FRONT_PAIR), written(tmp_path)
    assert scenario.vehicle.rotors.tilting == (True, False, True, False)
    assert 0.0 < scenario.tilt.angle_deg < scenario.vehicle.servo.travel_deg[1] < 13.0
    assert "yaw" in result.output


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (QUAD | {"CA_AIRFRAME": 1}, (), "fixed wing"),
        (QUAD | {"CA_ROTOR_COUNT": 2}, (), "CA_ROTOR_COUNT is 2"),
        (QUAD | {"CA_ROTOR_COUNT": 3}, (), "three rotors need a hinge"),
        (QUAD | {"CA_ROTOR1_AX": 1, "CA_ROTOR1_AZ": 0}, (), "rotor 2 gives no lift"),
        (QUAD | {"MPC_THR_HOVER": 0}, (), "MPC_THR_HOVER"),
        (QUAD | {"SIH_MASS": 9}, (), "lift"),
        ({"CA_ROTOR_COUNT": 6}, (), "positions"),
        ({"ATC_RAT_RLL_P": 0.1}, (), "CA_ROTOR_COUNT"),
        (QUAD, ("--mass", "nan"), "--mass"),
        (ulog(), (), "no parameters"),
        (ulog(logged("CA_ROTOR_COUNT", 4)), (), "may be missing"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(init, tmp_path, source, options, cause):
    result = init(source, *options)
    assert (result.exit_code, cause in result.output, (tmp_path / "mine").exists()) == (2, True, False)


def test_a_log_gives_its_last_values_and_its_name_stays_text(init, tmp_path):
    text = ("L", b"6" + bytes(8) + b"armed")
    log = ulog(logged("CA_ROTOR_COUNT", 4), logged("THR_MDL_FAC", 0.3), text, logged("THR_MDL_FAC", 0.6))
    assert init(log, name='a"\nmass = 9').exit_code == 0
    vehicle = written(tmp_path).vehicle
    assert (vehicle.rotors.curve, vehicle.mass) == (0.6, 1.5)
    assert vehicle.description.endswith('a"?mass = 9')
    assert "nothing is overwritten" in init(QUAD).output


def test_an_autopilot_is_only_read(tmp_path):
    with closing(LiveVehicle(CA_ROTOR_COUNT=4, THR_MDL_FAC=0.4)) as vehicle:
        before = dict(vehicle.stand_in.parameters)
        assert hil("", "init", tmp_path / "mine", "--from", vehicle.url, "--mass", 2).returncode == 0
        assert vehicle.stand_in.parameters == before
    assert (written(tmp_path).vehicle.mass, written(tmp_path).vehicle.rotors.curve) == (2.0, 0.4)


@pytest.mark.slow
def test_what_is_written_flies(init, tmp_path):
    init((ROOT / "tests" / "data" / "parameters" / "planner.param").read_bytes())
    flown = hil("run", tmp_path / "mine" / "scenario.toml", "--direct", cwd=tmp_path)
    assert flown.returncode == 0, flown.stdout + flown.stderr


def imported(init, name, *options):
    return init((ROOT / "tests" / "data" / "imports" / name).read_bytes(), *options)


def test_the_arms_of_px4s_older_generic_quads_are_a_shape(init):
    assert re.search(r"assumed rotors.positions.*give --arm", imported(init, "stock-arms.params").output)


def test_sihs_figures_alone_are_a_quad(init, tmp_path):
    imported(init, "sih-only.params")
    found = written(tmp_path).vehicle
    assert (found.mass, found.inertia, found.rotors.max_thrust) == (1.2, (0.01, 0.01, 0.018), 7.0)
    assert np.abs(found.rotors.positions).tolist() == [[0.15, 0.15, 0.0]] * 4


def test_a_mujoco_model_is_told_by_its_content(init, tmp_path):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    imported(init, "quad.xml")
    found = written(tmp_path).vehicle
    assert (found.mass, found.rotors.max_thrust) == (1.2, 8.0)
    assert (found.rotors.positions[0], found.rotors.reaction) == ((0.15, 0.15, 0), (0.02, 0.02, -0.02, -0.02))


def test_the_lines_that_show_how_to_tilt_work(init, tmp_path):
    init(QUAD | {f"CA_ROTOR{rotor}_KM": 0.05 if rotor > 1 else -0.05 for rotor in range(4)})
    file = tmp_path / "mine" / "vehicle.toml"
    file.write_text(re.sub(r"(?m)^# (tilting =|\[servo|travel_deg = \[-10)", r"\1", file.read_text()))
    found = load_vehicle(file)
    assert (found.rotors.tilting, found.servo.travel_deg) == ((True, False, True, False), (-10.0, 45.0))


def test_the_lines_that_show_where_hinges_go_work(init, tmp_path):
    init(QUAD)
    file = tmp_path / "mine" / "vehicle.toml"
    file.write_text(re.sub(r"(?m)^# (hinge =|\[\[hinges|axis =|travel_deg = \[-30)", r"\1", file.read_text()))
    assert load_vehicle(file).hinge_models()[0].rotors == (0,)


def test_a_tail_that_tilts_sideways_becomes_a_hinge(init, tmp_path):
    places = {
        "0_PX": 0.12,
        "0_PY": 0.2,
        "1_PX": 0.12,
        "1_PY": -0.2,
        "2_PX": -0.24,
        "2_PY": 0.0,
        "1_KM": -0.05,
        "2_TILT": 1,
    }
    servo = {"CA_SV_TL0_TD": 90, "CA_SV_TL0_MINA": -40, "CA_SV_TL0_MAXA": 30}
    init(
        {
            "CA_AIRFRAME": 8,
            "CA_ROTOR_COUNT": 3,
            **{f"CA_ROTOR{key}": at for key, at in places.items()},
            **servo,
        }
    )
    found = load_vehicle(tmp_path / "mine" / "vehicle.toml")
    assert (found.rotors.hinge, found.hinges[0].travel_deg) == ((0, 0, 1), (-40, 30))
    assert true_effects(found, [0.3])[1, 2] > 0.0  # PX4's 90 degrees are to the right


def test_canted_and_reversible_rotors_come_back_from_the_allocator(init, tmp_path):
    known = load_vehicle("omni-octo")
    init(for_vehicle(known), "--mass", "0.9")
    found = load_vehicle(tmp_path / "mine" / "vehicle.toml")
    assert true_effects(found) == pytest.approx(true_effects(known), abs=1e-4)
    assert (found.rotors.max_thrust, all(found.rotors.reversible)) == (pytest.approx(6.5, rel=1e-3), True)


def test_unequal_thrust_coefficients_give_each_rotor_its_own_thrust(init, tmp_path):
    init(QUAD | {"CA_ROTOR0_CT": 9.0, "CA_ROTOR1_CT": 9.0, "MPC_THR_HOVER": 0.4}, "--mass", "1")
    thrusts = load_vehicle(tmp_path / "mine" / "vehicle.toml").rotors.max_thrust
    assert (thrusts[0] / thrusts[2], 0.4 * sum(thrusts)) == pytest.approx((9.0 / 6.5, 9.807), rel=1e-3)
