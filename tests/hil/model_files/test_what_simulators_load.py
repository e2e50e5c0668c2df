"""Models as people have them: each version of SDF, loose XML, templates, and what we must simplify."""

import math
import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from hil import InputError
from hil.model_files.drafting import draft_from_model, is_model_file
from tests.support.commands import ROOT
from tests.support.models import (
    HUBS,
    WHOLE,
    motor,
    sdf,
    sdf_frame,
    sdf_joint,
    sdf_link,
    urdf_joint,
    urdf_link,
    urdf_origin,
)

CASES = ROOT / "tests" / "data" / "models"
PAYLOAD = sdf_link("payload", "<pose>0.1 0 0 0 0 0</pose>", 0.5, 0)


def case(name):
    assert is_model_file(CASES / name)
    return draft_from_model(CASES / name, None, None)


def added(text):
    return WHOLE.replace("</model>", f"{text}</model>")


def save(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("name", "mass", "inertia"),
    [
        ("include/wren/wren.sdf", 1.40, (0.01903, 0.02003, 0.03505)),
        ("lenient-xml.sdf", 1.24, (0.01579, 0.01679, 0.02957)),
        ("flat-inertia.sdf", 1.44, (0.0219, 0.0279, 0.0498)),
    ],
)
def test_the_bodies_of_the_cases(name, mass, inertia, caplog):
    found = case(name)
    assert (found.vehicle().mass, *found.vehicle().inertia) == pytest.approx((mass, *inertia), abs=1e-5)
    assert ("0.0628" in found.assumptions().get("inertia", "")) == name.startswith("flat")
    assert not caplog.records


def test_a_thrust_that_misses_its_hinge_keeps_its_line():
    found = case("hinge-miss.sdf")
    vehicle = found.vehicle()
    assert (vehicle.mass, vehicle.rotors.hinge) == (1.84, (1, 2, 3, 4))
    assert vehicle.rotors.positions[0][:2] == pytest.approx((0.19424, 0.18576))
    for hinge, (x, y) in zip(vehicle.hinges, HUBS, strict=True):
        assert (*hinge.axis, *hinge.travel_deg) == pytest.approx(
            (*np.array([x, -y, 0.0]) / math.hypot(x, y), -40.1, 40.1), abs=0.01
        )
    assert "misses its hinge by 6 mm" in found.assumptions()["rotors.positions"]


def test_bare_propellers_are_the_rotors_unless_an_arm_is_given():
    found = case("bare-props.urdf")
    rotors = found.vehicle().rotors
    assert_allclose(
        rotors.positions, [(0.11, 0.17, 0), (-0.11, -0.17, 0), (0.11, -0.17, 0), (-0.11, 0.17, 0)]
    )
    assert np.sign(rotors.reaction).tolist() == [1, 1, -1, -1]
    assert {"rotors.reaction", "rotors.max_thrust"} <= found.assumptions().keys()
    quad = draft_from_model(CASES / "bare-props.urdf", None, 0.3).vehicle()
    assert math.hypot(*quad.rotors.positions[0]) == pytest.approx(0.3, abs=1e-4)


def test_actuators_with_a_bias():
    pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    rotors = case("biased.xml").vehicle().rotors
    assert (rotors.max_thrust, rotors.reversible) == (8.0, False)


@pytest.mark.parametrize(
    ("names", "kind", "turns"),
    [
        (["motor_1", "motor_2", "motor_3", "motor_4"], "fixed", [1, 1, -1, -1]),
        (["prop_cw_1", "prop_cw_2", "prop_ccw_1", "prop_ccw_2"], "fixed", [-1, -1, 1, 1]),
        (["Link1", "Link2", "Link3", "Link4"], "continuous", [1, 1, -1, -1]),
    ],
)
def test_propellers_are_told_by_their_names_or_their_shafts(draft, names, kind, turns):
    text = urdf_link("quadrotor/base", 1.0, (0.01, 0.01, 0.02))
    for number, (name, hub) in enumerate(zip(names, HUBS, strict=True)):
        halfway = urdf_origin((hub[0] / 2, hub[1] / 2, 0.0))
        shaft = urdf_origin((*hub, 0.0)) + '<axis xyz="0 0 -1"/>'
        text += f'<link name="quadrotor/{name}"/><link name="arm_{name}"/>'
        text += urdf_joint(f"arm{number}", "fixed", "quadrotor/base", f"arm_{name}", halfway)
        text += urdf_joint(f"to_{name}", kind, "quadrotor/base", f"quadrotor/{name}", shaft)
    rotors = draft(f"<robot>{text}</robot>").vehicle().rotors
    assert (rotors.positions[1], rotors.axes) == ((-0.2, -0.2, 0.0), None)
    assert np.sign(rotors.reaction).tolist() == turns


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<?xml", "\n<!-- a -- b --->\n<?xml"),
        ("<sdf ", '<?xml version="1.0"?><!DOCTYPE sdf [<!ENTITY a "b">]><sdf '),
        ("<link ", "<author>A & B &copy; <![CDATA[<!-- & ]]></author><link "),
        ('<link name="base">', "<link name=base>"),
        ('name="tilt0" type', 'name="tilt0"why="a<b"type'),
        ("</sdf>", "</sdf>written by hand"),
        ("-0.2 0.2 0 0 0 0", "-0.2 0.2 0 0 0 0 0 0 0"),
        ("<link ", "<port>{{ port }}</port><link "),
    ],
)
def test_xml_that_only_tinyxml_takes(draft, old, new):
    assert old in WHOLE
    assert draft(WHOLE.replace(old, new, 1)).vehicle() == draft(WHOLE).vehicle()


@pytest.mark.parametrize(
    ("version", "old", "new", "in_model"),
    [
        ("1.4", "", "", True),
        ("1.5", "", "", False),
        ("1.10", "", "", False),
        ("1.6", "<limit>", "<use_parent_model_frame>1</use_parent_model_frame><limit>", True),
        ("1.7", "<xyz>0 1", '<xyz expressed_in="__model__">0 1', True),
        ("1.6", "relative_to", "frame", False),
    ],
)
def test_the_frame_of_a_joints_axis_goes_by_the_version(draft, version, old, new, in_model):
    """The hinges' links face backward, so the two frames give opposite travels."""
    found = draft(WHOLE.replace('"1.9"', f'"{version}"').replace(old, new)).vehicle()
    assert found.servo.travel_deg[1] == (5.73 if in_model else 40.11)


def test_an_included_file_has_a_version_of_its_own(draft, tmp_path):
    config = '<model><sdf version="1.4">old.sdf</sdf><sdf version="1.3">older.sdf</sdf></model>'
    save(tmp_path / "frame" / "model.config", config)
    save(tmp_path / "frame" / "old.sdf", WHOLE.replace('"1.9"', '"1.4"'))
    found = draft(sdf("<include><uri>model://frame</uri></include>")).vehicle()
    assert found.servo.travel_deg[1] == 5.73
    assert draft_from_model(tmp_path / "frame", None, None).vehicle().servo == found.servo


def test_joints_may_name_frames_and_may_be_written_backward(draft):
    framed = added('<frame name="pad" attached_to="mount0"/>').replace("<parent>mount0", "<parent>pad")
    backward = WHOLE.replace("<parent>base</parent><child>mount0", "<parent>mount0</parent><child>base")
    backward = backward.replace("<child>base</child>", "<child>base</child><pose>0.2 -0.2 0 0 0 0</pose>")
    known = draft(WHOLE).vehicle()
    assert draft(framed.replace("<parent>base", "<parent>__model__")).vehicle() == known
    assert draft(backward).vehicle() == known


@pytest.mark.parametrize("where", ["GZ_SIM_RESOURCE_PATH", "fuel", "package", "urdf"])
def test_an_include_is_sought_where_gazebo_seeks_it(draft, tmp_path, monkeypatch, where):
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", str(tmp_path / "far"))
    monkeypatch.setenv("GZ_FUEL_CACHE_PATH", str(tmp_path / "fuel"))
    uri, file = {
        "GZ_SIM_RESOURCE_PATH": ("model://load", "far/load/model.sdf"),
        "fuel": (
            "https://fuel.example/1.0/Lab/models/A Load",
            "fuel/fuel.example/lab/models/a load/2/model.sdf",
        ),
        "package": ("package://kit/models/load", "kit/models/load/model.sdf"),
        "urdf": ("load.urdf", "mine/load.urdf"),
    }[where]
    text = added(f"<include><uri>{uri}</uri></include>")
    with pytest.raises(InputError, match=r"it includes .* or give --mass"):
        draft(text)
    assert "is left out" in draft(text, mass=2.0).assumptions()["inertia"]
    save(
        tmp_path / file,
        f"<robot>{urdf_link('a', 0.5, (0, 0, 0))}</robot>" if where == "urdf" else sdf(PAYLOAD),
    )
    assert draft(text).vehicle().mass == 2.0


def test_a_world_gives_its_one_vehicle_in_the_vehicles_own_axes(draft, tmp_path):
    save(tmp_path / "frame" / "model.sdf", WHOLE)
    include = "<include><uri>model://frame</uri><pose>1 2 3 0 0 1</pose></include>"
    world = f'<sdf version="1.9"><world><model name="ground">{PAYLOAD}</model>{include}</world></sdf>'
    assert draft(world).vehicle() == draft(WHOLE).vehicle()
    with pytest.raises(InputError, match="holds 2"):
        draft(world.replace("</world>", f"{include}</world>"))


def pose(random, attributes=""):
    return (
        f"<pose {attributes}>{' '.join(map(str, random.normal(size=6) * np.repeat((0.02, 1.0), 3)))}</pose>"
    )


def tangled(seed, folder):
    """A payload that is merged in by its placement frame, and placed through a chain of frames."""
    random = np.random.default_rng(seed)
    inertial = f"<inertial>{pose(random)}<mass>0.2</mass>"
    inertial += "<inertia><ixx>2e-3</ixx><iyy>3e-3</iyy><izz>4e-3</izz><ixy>1e-4</ixy></inertia></inertial>"
    load = f'<link name="load">{pose(random)}{inertial}</link>'
    load += f'<frame name="hook" attached_to="load">{pose(random)}</frame>'
    save(folder / "load" / "model.sdf", sdf(load).replace(' gz:unbound=""', ""))
    placed = pose(random, 'relative_to="rail"')
    text = (CASES / "flat-inertia.sdf").read_text().replace('"1.6"', '"1.9"').replace("0.061", "0.04")
    return text.replace(
        "</model>",
        f'<frame name="rail" attached_to="shaft0">{pose(random)}</frame><include merge="true">'
        f"<uri>{folder}/load/model.sdf</uri><placement_frame>hook</placement_frame>{placed}</include></model>",
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("gz"), reason="no Gazebo: see docs/modes.md")
@pytest.mark.parametrize("seed", range(3))
def test_frames_are_resolved_as_libsdformat_resolves_them(tmp_path, seed):
    path = save(tmp_path / "model.sdf", tangled(seed, tmp_path))
    said = subprocess.run(["gz", "sdf", "--inertial-stats", path], capture_output=True, text=True, check=True)
    mass, x, y, z, *inertia = map(float, re.findall(r"-?\d[\d.e+-]*", said.stdout.partition("Total")[2]))
    found = draft_from_model(path, None, None).vehicle()
    assert (found.mass, *found.inertia) == pytest.approx((mass, *inertia[::4]), rel=1e-4)
    assert found.rotors.positions[0] == pytest.approx((0.15 - x, 0.15 + y, z), abs=1e-5)


def test_a_placement_frame_is_put_at_the_pose(draft, tmp_path):
    save(tmp_path / "load" / "model.sdf", sdf(PAYLOAD))
    placement = "<placement_frame>payload</placement_frame><pose>0 0 -0.2 1 2 3</pose>"
    found = draft(added(f"<include><uri>model://load</uri>{placement}</include>")).vehicle()
    assert found.rotors.positions[1] == pytest.approx((-0.2, -0.2, (0.003 - 0.1) / 2.0), abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "geom"),
    [
        ("<box><size>0.1 0.14 0.08</size></box>", 'type="box" size="0.05 0.07 0.04"'),
        ("<sphere><radius>0.06</radius></sphere>", 'size="0.06"'),
        (
            "<cylinder><radius>0.06</radius><length>0.1</length></cylinder>",
            'type="cylinder" size="0.06 0.05"',
        ),
        ("<capsule><radius>0.05</radius><length>0.1</length></capsule>", 'type="capsule" size="0.05 0.05"'),
        ("<ellipsoid><radii>0.05 0.06 0.08</radii></ellipsoid>", 'type="ellipsoid" size="0.05 0.06 0.08"'),
    ],
)
def test_an_automatic_inertia_is_that_which_mujoco_gives_the_shape(draft, shape, geom):
    mujoco = pytest.importorskip("mujoco", reason="no MuJoCo: install the extra `mujoco`")
    known = mujoco.MjModel.from_xml_string(
        f'<mujoco><worldbody><body><geom {geom} density="800"/></body></worldbody></mujoco>'
    ).body(1)
    collision = f"<collision><density>800</density><geometry>{shape}</geometry></collision>"
    found = draft(sdf(f'<link name="a"><inertial auto="true"/>{collision}</link>'), arm=0.2).vehicle()
    assert (found.mass, *found.inertia) == pytest.approx((*known.mass, *known.inertia), rel=1e-4)


def test_what_is_left_out_has_gazebos_defaults_and_is_marked(draft):
    found = draft(added('<link name="camera"/>').replace("<maxRotVelocity>1000</maxRotVelocity>", ""))
    assert (found.vehicle().mass, found.vehicle().rotors.max_thrust) == pytest.approx((2.5, 6.3202))
    assert {"mass", "inertia", "rotors.max_thrust"} <= found.assumptions().keys()


def test_of_hinges_in_series_the_driven_one_is_flown(draft):
    wrist = sdf_link("wrist", "<pose>0.2 -0.2 0 0 0 0</pose>", 0, 0) + sdf_joint(
        "roll", "base", "wrist", "1 0 0"
    )
    text = added(wrist).replace("<parent>base</parent><child>mount0", "<parent>wrist</parent><child>mount0")
    assert draft(text).vehicle() == draft(WHOLE).vehicle()
    assert "'roll' is taken as locked" in draft(text).assumptions()["rotors.positions"]
    servo = '<plugin name="gz::sim::systems::JointPositionController"><joint_name>roll</joint_name></plugin>'
    assert draft(text.replace("</model>", f"{servo}</model>")).vehicle().hinges[0].axis == (1.0, 0.0, 0.0)


def test_a_joint_that_mimics_another_is_on_its_servo(draft):
    text = urdf_link("base", 1.0, (0.01, 0.01, 0.02))
    for index, hub in enumerate(HUBS):
        sign = -1 if index else 1
        hinge = f'<axis xyz="{sign} 0 0"/><limit lower="-0.3" upper="0.3" velocity="5"/>'
        hinge += '<mimic joint="j0" multiplier="-1"/>' if index else ""
        text += f'<link name="rotor{index}"/><gazebo>{motor(index)}</gazebo>'
        text += urdf_joint(f"j{index}", "revolute", "base", f"rotor{index}", urdf_origin((*hub, 0)) + hinge)
    found = draft(f"<robot>{text}</robot>").vehicle()
    assert (found.rotors.hinge, found.hinges[0].max_rate) == ((1, 1, 1, 1), 5.0)


def ring(count, layers, turn=None):
    """A flat multirotor whose lower layer turns against the upper. `turn` rotates the whole model."""
    turn = turn or Rotation.identity()
    angles = " ".join(map(str, turn.as_euler("xyz")))
    text = sdf_link("base", f"<pose>0 0 0 {angles}</pose>", 2.0, 0.03)
    for index in range(count * layers):
        bearing = math.tau * (index + 0.5) / count
        place = turn.apply((0.3 * math.cos(bearing), 0.3 * math.sin(bearing), 0.05 - 0.1 * (index // count)))
        text += sdf_link(f"rotor{index}", "<pose>{} {} {} ".format(*place) + f"{angles}</pose>", 0, 0)
        plugin = re.sub(r"(?<=[a-z])0|(?<=Number>)0", str(index), motor(0))
        plugin = plugin.replace(">cw", ">ccw") if (index + index // count) % 2 else plugin
        text += plugin.replace("9e-6", "6e-6") if index >= count else plugin
    return sdf(text)


def test_twelve_rotors_in_coaxial_pairs_are_flown_as_six(draft):
    found = draft(ring(6, 2))
    rotors = found.vehicle().rotors
    assert (len(rotors.positions), rotors.max_thrust) == (6, 15.0)
    assert rotors.reaction[0] == pytest.approx(-0.016 * (9 - 6) / 15)
    assert "coaxial" in found.assumptions()["rotors.positions"]
    assert len(draft(ring(4, 2)).vehicle().rotors.positions) == 8


@pytest.mark.parametrize("degrees", [90, -90, 180])
def test_a_model_whose_z_is_not_up_is_stood_upright(draft, degrees):
    found = draft(ring(4, 1, Rotation.from_euler("x", degrees, degrees=True)))
    assert found.vehicle() == draft(ring(4, 1)).vehicle()
    assert "taken as up" in found.assumptions()["rotors.positions"]


def lift_drag(link, rest=""):
    return f'<plugin name="gz::sim::systems::LiftDrag"><link_name>{link}</link_name>{rest}</plugin>'


def test_a_vtol_loads_without_its_wings_and_its_pusher_only_when_asked(draft):
    pusher = sdf_link("rotor4", "<pose>0 0 0 0 1.57 0</pose>", 0, 0)
    pusher += motor(0).replace("rotor0", "rotor4").replace("Number>0", "Number>4")
    with pytest.raises(InputError, match="--without-wings"):
        draft(added(pusher + lift_drag("base")))
    found = draft(added(pusher + lift_drag("base")), without_wings=True)
    assert found.vehicle() == draft(WHOLE).vehicle()
    assert ("wings" in found.assumptions()["drag"], "no lift" in found.assumptions()["rotors.positions"]) == (
        True,
        True,
    )


def test_blades_that_are_small_wings_make_a_rotor(draft):
    text, controls = sdf_frame(), ""
    for index, turn in reversed(list(enumerate([-1, -1, 1, 1]))):
        for side in (1, -1):
            blade = f"<cp>{0.1 * side} 0 0</cp><forward>0 {turn * side} 0</forward>"
            air = "<a0>0.25</a0><cla>4</cla><cda>0.8</cda><area>0.002</area><air_density>1.2</air_density>"
            text += lift_drag(f"rotor{index}", blade + air)
        controls += f'<control channel="{index}"><jointName>shaft{index}</jointName>'
        controls += f"<multiplier>{600 * turn}</multiplier></control>"
    rotors = draft(sdf(f'{text}<plugin name="ArduPilotPlugin">{controls}</plugin>')).vehicle().rotors
    assert rotors.max_thrust == pytest.approx(2 * 0.5 * 1.2 * 60.0**2 * 0.002 * 4 * 0.25)
    assert (rotors.reaction, rotors.tilting) == ((-0.02, -0.02, 0.02, 0.02), (True, False, True, False))


@pytest.mark.parametrize(
    ("name", "text", "command"),
    [
        ("a.sdf.jinja", "{% set m = 1 %}" + WHOLE, r"jinja2 \S+/a.sdf.jinja -o \S+/a.sdf$"),
        ("a.sdf", WHOLE.replace("1.3", "{{ mass }}"), r"jinja2 \S+/a.sdf -o \S+/a-expanded.sdf$"),
        (
            "px4/models/a.sdf.jinja",
            "{# a #}" + WHOLE,
            r"scripts/jinja_gen.py \S+ \S+/px4 --output-file \S+/a.sdf$",
        ),
        (
            "wasp_base.xacro",
            '<robot name="$(arg name)"><xacro:if value="$(arg log)"/></robot>',
            r"xacrodoc \S+ -o \S+/wasp_base.urdf log:=false name:=wasp$",
        ),
    ],
    ids=["statement", "placeholder", "px4", "xacro"],
)
def test_a_template_is_refused_with_the_command_that_expands_it(tmp_path, name, text, command):
    save(tmp_path / "px4" / "scripts" / "jinja_gen.py", "")
    path = save(tmp_path / name, text)
    assert is_model_file(path)
    with pytest.raises(InputError, match=command):
        draft_from_model(path, None, None)


def test_so_is_an_included_model_that_a_build_has_not_yet_made(draft, tmp_path):
    save(tmp_path / "frame" / "model.config", '<model><sdf version="1.6">frame.sdf</sdf></model>')
    save(tmp_path / "frame" / "frame.sdf.jinja", "{% set m = 1 %}" + WHOLE)
    with pytest.raises(InputError, match=r"frame\.sdf\.jinja is a Jinja template"):
        draft(sdf("<include><uri>model://frame</uri></include>"))
