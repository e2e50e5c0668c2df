"""Vehicles from SDF, URDF and MJCF, against MuJoCo's own reading of a model and against known vehicles."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hil import InputError, load_vehicle
from hil.sim.setup import SimulationSetup
from tests.support.models import (
    HUBS,
    WHOLE,
    motor,
    sdf,
    sdf_frame,
    sdf_link,
    urdf_joint,
    urdf_link,
    urdf_origin,
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_sdf_gives_the_rotors_in_their_motors_order_and_the_tilt_in_ours(draft, encoding):
    found = draft(WHOLE, encoding=encoding).vehicle()
    rotors, below_the_centre = found.rotors, 2 * 0.05 * 0.03 / 1.5
    assert np.array(rotors.positions) == pytest.approx(np.array([(x, -y, below_the_centre) for x, y in HUBS]))
    assert (rotors.reaction, rotors.tilting) == ((-0.016, -0.016, 0.016, 0.016), (True, False, True, False))
    assert (found.mass, rotors.max_thrust, rotors.lag) == pytest.approx((1.5, 9.0, 0.03))
    assert found.inertia[2] == pytest.approx(0.024 + 4 * 0.05 * 0.08)
    assert found.servo.travel_deg == pytest.approx(np.degrees([-0.1, 0.7]), abs=0.01)


@pytest.mark.parametrize(("merge", "prefix"), [("true", ""), ("false", "frame::")])
def test_an_included_model_is_found_beside_it_and_moved_by_the_include(draft, tmp_path, merge, prefix):
    include = f'<include merge="{merge}"><uri>model://frame</uri><pose>1 2 3 0 0 0</pose></include>'
    payload = sdf_link("payload", "<pose>1 2 2.9 0 0 0</pose>", 0.5, 0)
    text = sdf(include + payload + "".join(motor(index, prefix=prefix) for index in range(4)))
    with pytest.raises(InputError, match="includes 'model://frame'"):
        draft(text)
    (tmp_path / "frame").mkdir()
    (tmp_path / "frame" / "model.sdf").write_text(sdf(sdf_frame()))
    found = draft(text).vehicle()
    assert (found.mass, *found.rotors.positions[1]) == pytest.approx((2.0, -0.2, -0.2, (0.003 - 0.05) / 2.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_urdfs_mass_centre_and_inertia_are_those_that_mujoco_finds(draft, seed):
    mujoco = pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    random, parent = np.random.default_rng(seed), "base"
    text = urdf_link("base", 1.0, (0.01, 0.012, 0.02))
    for name in ("arm", "camera"):
        origins = [urdf_origin(random.normal(size=3) * 0.03, random.normal(size=3)) for _ in range(2)]
        text += urdf_link(name, 0.1, (1e-3, 2e-3, 2.5e-3), origins[0])
        text += urdf_joint(f"to_{name}", "fixed", parent, name, origins[1])
        parent = name
    for index, (x, y) in enumerate(HUBS):
        text += urdf_link(f"rotor{index}", 0.02, (1e-5, 1e-5, 2e-5))
        text += urdf_joint(f"shaft{index}", "fixed", "base", f"rotor{index}", urdf_origin((x, y, 0.02)))
        text += f"<gazebo>{motor(index, f'front_{index}')}</gazebo>"
    found = draft(f'<robot name="r">{text}</robot>').vehicle()

    floating = '<link name="world"/>' + urdf_joint("free", "floating", "world", "base")
    fused = mujoco.MjModel.from_xml_string(f'<robot name="r">{floating}{text}</robot>').body("base")
    axes = Rotation.from_quat(fused.iquat, scalar_first=True).as_matrix()
    assert found.mass == pytest.approx(fused.mass[0])
    assert found.inertia == pytest.approx(np.diag(axes * fused.inertia @ axes.T), rel=1e-4)
    assert found.rotors.positions[2] == pytest.approx(((0.2, 0.2, 0.02) - fused.ipos) * (1, -1, -1), abs=1e-5)


def test_a_urdf_for_pybullet_has_its_properties_and_assumed_directions(draft):
    text = '<properties kf="3e-10" km="6e-12" thrust2weight="2.5"/>' + urdf_link(
        "base", 1, (0.01, 0.01, 0.02)
    )
    for index, hub in enumerate([HUBS[0], HUBS[3], HUBS[1], HUBS[2]]):
        text += urdf_link(f"prop{index}_link", 0, (0, 0, 0), urdf_origin((*hub, 0)))
        text += urdf_joint(f"j{index}", "fixed", "base", f"prop{index}_link")
    found = draft(f"<robot>{text}</robot>")
    assert found.vehicle().rotors.max_thrust == pytest.approx(2.5 * 9.80665 / 4, rel=1e-4)
    assert (found.vehicle().rotors.reaction[:2], "rotors.reaction" in found.assumptions()) == (
        (0.02, -0.02),
        True,
    )


def test_a_body_without_rotors_needs_an_arm(draft):
    body = f"<robot>{urdf_link('base', 1.1, (0.01, 0.01, 0.02))}</robot>"
    with pytest.raises(InputError, match="give --arm"):
        draft(body)
    found = draft(body, arm=0.2)
    assert (found.vehicle().mass, "rotors.positions" in found.assumptions()) == (1.1, True)


def mjcf_quad(attributes, up=1):
    sites = "".join(f'<site name="s{index}" pos="{x} {y} 0"/>' for index, (x, y) in enumerate(HUBS))
    actuators = "".join(
        f'<general site="s{index}" gear="0 0 {up} 0 0 {up * twist}" {attributes}/>'
        for index, twist in enumerate([-0.02, -0.02, 0.02, 0.02])
    )
    inertial = '<inertial pos="0 0 0" mass="1.2" diaginertia="0.012 0.012 0.02"/>'
    body = f"<worldbody><body><freejoint/>{inertial}{sites}</body></worldbody>"
    return f"<mujoco>{body}<actuator>{actuators}</actuator></mujoco>"


@pytest.mark.parametrize(
    ("attributes", "up"),
    [
        ('gainprm="4" biastype="affine" biasprm="4 0 0" ctrlrange="-1 1"', 1),
        ('gainprm="4" biastype="affine" biasprm="3" ctrlrange="-1 1" forcerange="0 20"', 1),
        ('gainprm="-3" biastype="affine" biasprm="3" ctrlrange="-1 1"', 1.5),
        ('gainprm="8" biasprm="4" ctrlrange="0 1"', 1),
        ('ctrlrange="-8 0"', -1),
        ('ctrlrange="-8 8"', 1),
        ('ctrlrange="-2 8"', 1),
        ('ctrlrange="-8 8" forcerange="0 7"', 1),
        ('dyntype="filter" dynprm="0.03" ctrlrange="-10 10" actrange="0 6"', 1),
        ('dyntype="integrator" ctrlrange="-50 50" actrange="0 9"', 1),
    ],
)
def test_an_actuators_thrust_is_that_which_mujoco_gives_it(draft, attributes, up):
    mujoco = pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    model = mujoco.MjModel.from_xml_string(mjcf_quad(attributes, up))
    lifts = []
    for control in (-1000.0, 1000.0):
        data = mujoco.MjData(model)
        data.ctrl[:] = control
        mujoco.mj_step(model, data, 400)
        lifts.append(data.qfrc_actuator[2] / 4.0)
    found = draft(mjcf_quad(attributes, up))
    rotors = found.vehicle().rotors
    assert rotors.max_thrust == pytest.approx(max(lifts), rel=1e-3)
    assert any(rotors.reversibles()) == (min(lifts) == pytest.approx(-max(lifts)))
    assert ("rotors.reversible" in found.assumptions()) == (-0.9 < min(lifts) / max(lifts) < -0.1)
    assert (rotors.axes, rotors.reaction) == (None, (0.02, 0.02, -0.02, -0.02))


def test_an_actuator_whose_thrust_a_program_gives_has_an_assumed_one(draft):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    assert "rotors.max_thrust" in draft(mjcf_quad('gaintype="user"')).assumptions()
    assert draft(mjcf_quad('gaintype="user" forcerange="0 7"')).vehicle().rotors.max_thrust == 7.0
    with pytest.raises(InputError, match="no force"):
        draft(mjcf_quad('gainprm="0"'))


def test_a_gear_may_hold_a_rotors_lever_and_push_the_free_joint(draft):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    text = mjcf_quad('ctrlrange="0 8"')
    levered = text.replace("<freejoint/>", '<freejoint name="root"/>')
    for index, (x, y) in enumerate(HUBS):
        levered = levered.replace(f'site="s{index}" gear="0 0 1 0 0', f'joint="root" gear="0 0 1 {y} {-x}')
    assert 'site="' not in levered
    assert draft(levered).vehicle() == draft(text).vehicle()


def test_rotors_without_a_torque_get_assumed_ones(draft):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    found = draft(mjcf_quad('ctrlrange="0 8"').replace('0.02" ctrl', '0" ctrl'))
    assert np.sign(found.vehicle().rotors.reaction).tolist() == [1, 1, -1, -1]
    assert "rotors.reaction" in found.assumptions()


@pytest.mark.parametrize("other", ["model", "parts/other.xml"])
def test_an_mjcf_that_is_its_own_asset_is_refused_before_mujoco_crashes(draft, tmp_path, other):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    (tmp_path / "mine" / "parts").mkdir(parents=True)
    asset = '<mujoco><asset><model name="m" file="{}" content_type="text/xml"/></asset>'
    (tmp_path / "mine" / "parts" / "other.xml").write_text(asset.format("../model") + "</mujoco>")
    with pytest.raises(InputError, match="names itself as a model asset"):
        draft(mjcf_quad("").replace("<mujoco>", asset.format(other)))


@pytest.mark.parametrize("name", ["tiltquad", "many", "front-pair", "tricopter", "arm-tilts", "canted-hex"])
def test_the_mjcf_of_a_vehicle_gives_that_vehicle_back(draft, name):
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    from hil.plant.mujoco_model import model_text

    known = load_vehicle(name)
    limited = f'<general ctrllimited="true" ctrlrange="0 {known.rotors.max_thrust}" '
    world = SimulationSetup(known).plant_model()
    found = draft(model_text(world.airframe).replace("<general ", limited)).vehicle()
    assert (found.mass, *found.inertia) == pytest.approx((known.mass, *known.inertia), rel=1e-4)
    for key in ("positions", "reaction", "max_thrust", "lag", "tilting", "hinge"):
        assert getattr(found.rotors, key) == getattr(known.rotors, key), key
    np.testing.assert_allclose(found.rotors.directions(), known.rotors.directions(), atol=1e-4)
    for ours, theirs in zip(found.hinge_models(), known.hinge_models(), strict=True):
        np.testing.assert_allclose(
            [*ours.axis, *ours.servo[3:5]], [*theirs.axis, *theirs.servo[3:5]], atol=1e-4
        )


def test_a_mass_that_is_not_the_models_casts_doubt_on_its_inertia(draft):
    found = draft(WHOLE, mass=1.8)
    assert (found.vehicle().mass, "weigh 1.5 kg" in found.assumptions()["inertia"]) == (1.8, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</model>", '<plugin name="gz::sim::systems::LiftDrag"/></model>', "wings"),
        ("-0.2 0.2 0 0 0 0", "-0.2 0.2 0 1.57 0 0", "rotor 2 gives no lift"),
        ("<motorNumber>3", "<motorNumber>1", "two motor plug-ins"),
        ("<linkName>rotor3", "<linkName>other", "'other', which the model does not have"),
        ("ccw", "left", "cw or ccw"),
        ("<mass>1.3", "<mass>1,3", "mass of the link 'base' must be a number, and it is '1,3'"),
        ("-0.2 0.2 0 0 0 0", "-1e300 0.2 0 0 0 0", "too large"),
        ("<mass>1.3", "<mass>13", "cannot lift"),
        ("<inertial><mass>1.3</mass>", '<inertial auto="true">', "leaves its inertia to Gazebo"),
        ('relative_to="mount0"', 'relative_to="rotor0"', "relative to itself"),
        (
            "</model>",
            "<include><uri>model://mine/model</uri></include></model>",
            "two links are named|itself",
        ),
        ("</model>", '<plugin name="gz::sim::systems::Hydrodynamics"/></model>', "submarine"),
        ('version="1.9"', 'version="1.0"', "gz sdf -c"),
        ("</sdf>", "", "not well-formed"),
        (WHOLE, "<html/>", "its root is <html>"),
        (WHOLE, "<robot><xacro:include/></robot>", "xacro template"),
    ],
    ids=lambda text: text[:16],
)
def test_a_refusal_names_its_cause(draft, old, new, cause):
    with pytest.raises(InputError, match=cause):
        draft(WHOLE.replace(old, new, 1))
