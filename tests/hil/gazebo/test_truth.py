"""Gazebo's messages as our truth, and what `--plant gazebo` refuses before it starts anything."""

import math

import pytest
from scipy.spatial.transform import Rotation

import hil
from gacore import to_euler
from hil.errors import AutopilotError, InputError
from hil.gazebo.model import stand
from hil.gazebo.truth import GazeboPlant
from hil.ground.parameter_files import values_for
from hil.parameters.derivation import reaches_geometry
from hil.parameters.geometry import for_geometry
from hil.runner import gazebo_process
from hil.runner.setup import parameter_plan
from hil.scenario import load_vehicle
from hil.sim.setup import SimulationSetup


def model_message(milliseconds, east, north, up, roll=0.0, pitch=0.0, yaw=0.0, tail=0.0):
    """Gazebo's angles: the yaw is from east to north, and a positive pitch lowers the nose."""
    turn = Rotation.from_euler("xyz", (roll, pitch, yaw)).as_quat()
    return {
        "header": {"stamp": {"sec": "7", "nsec": milliseconds * 1_000_000}},
        "pose": {
            "position": {"x": east, "y": north, "z": up},
            "orientation": dict(zip("xyzw", turn, strict=True)),
        },
        "joint": [{"name": "hinge_2", "axis1": {"position": tail} if tail else {}}],
    }


def test_the_truth_is_north_east_and_down_from_where_the_vehicle_rests():
    vehicle = load_vehicle("tricopter")
    plant, rest = GazeboPlant(SimulationSetup(vehicle)), stand(vehicle)[2]
    plant.take_state(model_message(0, 0.0, 0.0, rest, yaw=math.pi / 2.0))
    assert (*plant.truth.state.position, *to_euler(plant.truth.state.attitude)) == pytest.approx(
        [0.0] * 6, abs=1e-12
    )
    assert plant.truth.on_ground
    assert plant.truth.state.attitude.scalar > 0.0

    plant.take_state(model_message(4, 1.0, 2.0, rest + 3.0, roll=0.1, pitch=0.2))
    for _ in range(2):  # a Gazebo that is paused repeats itself
        plant.take_state(model_message(8, 1.004, 2.008, rest + 3.012, roll=0.102, pitch=0.2, tail=0.3))
    truth = plant.truth_at(7.018)
    assert truth.state.velocity == pytest.approx((2.0, 1.0, -3.0))
    assert truth.state.position == pytest.approx((2.028, 1.014, -3.042))
    assert to_euler(truth.state.attitude) == pytest.approx((0.102, -0.2, math.pi / 2.0))
    assert truth.state.rate == pytest.approx((0.5, 0.0, 0.0), abs=1e-9)
    assert (truth.hinges[0].value, truth.on_ground) == (0.3, False)

    plant.take_state(model_message(12, 0.0, 0.0, rest + 0.05, roll=0.5))  # an edge of its stand
    assert plant.truth.on_ground


def test_a_simulators_mixer_may_have_other_arms_but_no_other_order_or_turning():
    x500 = load_vehicle("x500")
    stock = for_geometry(x500)
    for rotor, (x, y) in enumerate([(0.13, 0.22), (-0.13, -0.2), (0.13, -0.22), (-0.13, 0.2)]):
        stock |= {f"CA_ROTOR{rotor}_PX": x, f"CA_ROTOR{rotor}_PY": y}
    assert reaches_geometry(x500, stock)
    assert not reaches_geometry(
        x500, stock | {f"CA_ROTOR{n}_KM": -stock[f"CA_ROTOR{n}_KM"] for n in range(4)}
    )
    assert not reaches_geometry(
        x500, stock | {f"CA_ROTOR{n}_PY": -stock[f"CA_ROTOR{n}_PY"] for n in range(4)}
    )
    # With six rotors a mix that is nearly ours may still not hold it.
    many = load_vehicle("many")
    assert not reaches_geometry(many, for_geometry(many) | {"CA_ROTOR0_PY": 0.42})


def test_our_plants_parameters_are_not_pushed_to_a_px4_in_gazebo():
    with pytest.raises(InputError, match="this PX4 flies in Gazebo"):
        values_for(parameter_plan(hil.load_scenario("circle")), "sitl", board={"SIM_GZ_EN": 1})


@pytest.fixture
def computer(tmp_path, monkeypatch):
    """It has a PX4 without the bridge, no display, and a `gz` that tells the version which it is given."""
    (tmp_path / "etc").mkdir()
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "px4").write_text("")
    monkeypatch.setenv("PX4_DIR", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)

    def install_gazebo(version):
        (tmp_path / "gz").write_text(f"#!/bin/sh\necho {version}\n")
        (tmp_path / "gz").chmod(0o755)

    return install_gazebo


@pytest.mark.parametrize(
    ("version", "settings", "window", "error", "cause"),
    [
        (None, [], False, AutopilotError, "no Gazebo on the PATH: install"),
        ("7.9.0", [], False, AutopilotError, "install Gazebo Harmonic"),
        ("8.10.0", [], False, AutopilotError, "built without gz_bridge"),
        ("8.10.0", [], True, InputError, "--window needs a display"),
        ("8.10.0", [("sensors.position", "mocap")], False, InputError, "Gazebo flies by GPS"),
        ("8.10.0", [("truth.rough", True)], False, InputError, "changes our plant"),
    ],
)
def test_what_is_missing_is_named_and_leaves_no_folder(
    computer, tmp_path, version, settings, window, error, cause
):
    if version:
        computer(version)
    options = hil.RunOptions(mode=hil.RunMode.GAZEBO, window=window, out=tmp_path / "run")
    with pytest.raises(error, match=cause):
        hil.fly(hil.load_scenario("hover", settings), options)
    assert not (tmp_path / "run").exists()


def test_each_run_is_alone_on_loopback():
    one, other = gazebo_process.private_transport(), gazebo_process.private_transport()
    assert (one["GZ_IP"], one["GZ_RELAY"]) == ("127.0.0.1", "")
    assert one["GZ_PARTITION"] != other["GZ_PARTITION"]
