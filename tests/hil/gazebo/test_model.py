"""The model that we write, read as Gazebo's plug-ins and PX4's bridge read it."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hil import files
from hil.errors import InputError
from hil.gazebo import omissions
from hil.gazebo.airframe import airframe_values
from hil.gazebo.model import model_text
from hil.gazebo.motors import motors_of, throttles
from hil.model_files.drafting import draft_from_model
from hil.parameters.scripts import AirframeScript
from hil.parameters.servo_curves import HingeCurves
from hil.routes.choice import ROUTES, preferred_route
from hil.scenario import Vehicle, load_vehicle
from hil.scenario.world import Sensors, Wind
from tests.support.commands import hil

SHIPPED = files.shipped_names(files.VEHICLES)
TO_FRD = np.array([1.0, -1.0, -1.0])
MIRRORED = {"actuator": 2, "angles_deg": [-20.0, 10.0, 70.0], "values": [0.6, 0.2, -0.6]}
ODD_ONES = {
    "a calibrated servo": (
        "tiltquad",
        {
            "description": 'a <b>"bold"</b> & odd -- name',
            "servo": {"travel_deg": [-10, 50], "frequency": 25, "route": "actuator", "outputs": [MIRRORED]},
            "uncertainty": {"most_lag": 2.0},
        },
    ),
    "forward hinges that move apart": (
        "tiltquad",
        {
            "rotors": {"hinge": [1, 2, 2, 1]},
            "servo": {},
            "hinges": [{"axis": [0, -1, 0], "travel_deg": [-30, 30], "delay": late} for late in (0.01, 0.03)],
        },
    ),
    "some rotors reversible": ("many", {"rotors": {"reversible": [True, True, False, False, False, False]}}),
}


def vehicle_named(name):
    shipped, changes = ODD_ONES.get(name, (name, {}))
    data = load_vehicle(shipped).model_dump()
    return Vehicle.model_validate(data | changes | {"rotors": data["rotors"] | changes.get("rotors", {})})


def leaves(value, key=""):
    if isinstance(value, dict | list | tuple):
        parts = value.items() if isinstance(value, dict) else enumerate(value)
        return {name: leaf for part, inner in parts for name, leaf in leaves(inner, f"{key}.{part}").items()}
    return {key: value} if type(value) in (int, float, np.float64) else {f"{key} = {value!r}": 0.0}


def spelt_out(vehicle):
    """Each of its figures, in one spelling."""
    data, rotors = vehicle.model_dump(exclude={"format_version"}), vehicle.rotors
    data["rotors"] |= {
        "max_thrust": rotors.max_thrusts(),
        "reversible": rotors.reversibles(),
        "tilting": [hinge.rotors for hinge in vehicle.hinge_models()],
        "axes": [tuple(np.divide(axis, math.hypot(*axis))) for axis in rotors.directions()],
    }
    for hinge in data["hinges"]:
        hinge["axis"] = tuple(np.divide(hinge["axis"], math.hypot(*hinge["axis"])))
    return leaves(data)


@pytest.mark.parametrize("name", [*SHIPPED, *ODD_ONES])
def test_a_vehicle_comes_back_from_its_model_the_same_with_nothing_assumed(name, tmp_path):
    vehicle = vehicle_named(name)
    (tmp_path / "model.sdf").write_text(model_text(vehicle, "mine", Sensors()))
    draft = draft_from_model(tmp_path / "model.sdf", None, None)
    assert spelt_out(draft.vehicle()) == pytest.approx(spelt_out(vehicle), rel=1e-4, abs=1e-9)
    assert not draft.assumptions()


@pytest.mark.parametrize(
    ("noted", "cause"),
    [
        ("{", "in <hil:vehicle>, its text: Invalid JSON"),
        ('{"mass": 9}', '"mass": Extra inputs'),
        ('{"rotors": {"curve": 7}}', "rotors.curve"),
        ('{"rotors": {"curve": null}}', "does not fit"),
        ('{"hinges": {"0": {"delay": 0.1}}}', "rotor 0, which hangs on none"),
    ],
)
def test_a_damaged_note_in_the_model_is_refused(noted, cause, tmp_path):
    before, rest = model_text(load_vehicle("racer"), "mine", Sensors()).split("<hil:vehicle>")
    (tmp_path / "model.sdf").write_text(f"{before}<hil:vehicle>{noted}{rest[rest.index('</hil:') :]}")
    with pytest.raises(InputError, match=cause):
        draft_from_model(tmp_path / "model.sdf", None, None)


def numbers(element, path):
    return np.array(element.findtext(path).split(), float)


def speeds_from_px4(values, vehicle, outputs):
    """As its mixer_module.cpp maps each motor's output to the channels."""
    speeds = []
    while function := values.get(f"SIM_GZ_EC_FUNC{(channel := len(speeds) + 1)}"):
        output = outputs[function - 101]
        share = (output + 1.0) / 2.0 if vehicle.rotors.reversibles()[function - 101] else output
        share = 1.0 - share if values["SIM_GZ_EC_REV"] >> (channel - 1) & 1 else share
        speeds.append(
            np.interp(share, (0, 1), [values[f"SIM_GZ_EC_{end}{channel}"] for end in ("MIN", "MAX")])
        )
    return speeds


def wrench_in_gazebo(model, speeds):
    """The steady force and torque of its motor plug-ins, forward, right and down."""
    wrench = np.zeros((2, 3))
    for plugin in model.iterfind("plugin[motorConstant]"):
        pose = numbers(model, f"link[@name='{plugin.findtext('linkName')}']/pose")
        speed = min(speeds[int(plugin.findtext("actuator_number"))], *numbers(plugin, "maxRotVelocity"))
        force = Rotation.from_euler("xyz", pose[3:]).apply([0, 0, speed**2]) * numbers(
            plugin, "motorConstant"
        )
        turning = {"ccw": 1.0, "cw": -1.0}[plugin.findtext("turningDirection")]
        wrench += force, np.cross(pose[:3], force) - turning * numbers(plugin, "momentConstant") * force
    return wrench * TO_FRD


def wrench_by_the_file(vehicle, outputs):
    rotors = vehicle.rotors
    thrusts = (rotors.curve * outputs * abs(outputs) + (1.0 - rotors.curve) * outputs) * rotors.max_thrusts()
    forces = np.array([np.divide(axis, math.hypot(*axis)) for axis in rotors.directions()]) * thrusts[:, None]
    torques = np.cross(rotors.positions, forces) - np.array(rotors.reaction)[:, None] * forces
    return np.array([forces.sum(axis=0), torques.sum(axis=0)])


@pytest.mark.parametrize(
    ("name", "least", "tolerance"),
    [("omni-octo", -1.0, 1e-9), ("canted-hex", 0.4, 0.01), ("two-tilts", 0.4, 0.01)],
)
def test_px4s_outputs_give_the_vehicle_files_wrench_in_gazebo(name, least, tolerance):
    vehicle = load_vehicle(name)
    model = ElementTree.fromstring(model_text(vehicle, name, Sensors())).find("model")
    values = airframe_values(vehicle, preferred_route(vehicle)[0])
    force = sum(vehicle.rotors.max_thrusts())
    for outputs in np.random.default_rng(1).uniform(least, 1.0, (10, len(vehicle.rotors.positions))):
        speeds = speeds_from_px4(values, vehicle, outputs)
        error = abs(wrench_in_gazebo(model, speeds) - wrench_by_the_file(vehicle, outputs)).max(axis=1)
        assert (error < tolerance * force * np.array([1.0, 0.05])).all()
        assert throttles(motors_of(vehicle), speeds) == pytest.approx(outputs)


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
def test_a_mirrored_servo_with_its_zero_off_the_middle_reaches_its_angles_and_rests_level(route):
    vehicle = vehicle_named("a calibrated servo")
    values = airframe_values(vehicle, route)
    ends = values["SIM_GZ_SV_MINA1"], values["SIM_GZ_SV_MAXA1"]
    for angle in (-10.0, 0.0, 35.0, 50.0):
        [output] = HingeCurves(vehicle, route.scale).outputs([math.radians(angle)])
        assert np.interp(output, (-1, 1), ends) == pytest.approx(angle, abs=1e-6)
    assert np.interp(values["SIM_GZ_SV_DIS1"], (0, 1000), ends) == pytest.approx(0.0, abs=0.1)


def test_a_canted_rotor_puts_no_load_on_its_servo():
    data = load_vehicle("tricopter").model_dump()
    data["hinges"][0]["axis"] = (1.0, 0.0, 0.3)
    model = ElementTree.fromstring(model_text(Vehicle.model_validate(data), "mine", Sensors())).find("model")
    force, torque = wrench_in_gazebo(model, [0.0, 0.0, 800.0]) * TO_FRD
    about_the_hinge = torque - np.cross(numbers(model, "link[@name='mount_2']/pose")[:3], force)
    assert about_the_hinge @ numbers(model, "joint[@name='hinge_2']/axis/xyz") == pytest.approx(0.0, abs=1e-9)


def test_what_gazebo_does_not_give_is_said():
    def said(name):
        vehicle = load_vehicle(name)
        return " ".join(omissions.of_vehicle(vehicle, preferred_route(vehicle)[0]))

    assert "dead time" in said("tricopter")
    assert "0.0404 is cut back" in said("measured")
    assert "idles at 17%" in said("sih-quad")
    assert not list(omissions.of_surroundings(Wind(steady_ned=(3, 0, 0)), Sensors(gyro_noise=0.1)))
    gusts, gps = omissions.of_surroundings(Wind(turbulence="paper"), Sensors(gps="plain"))
    assert ("turbulence" in gusts, "sensors.gps" in gps) == (True, True)


@pytest.mark.slow
def test_the_command_writes_a_folder_that_init_reads_and_overwrites_nothing(tmp_path):
    folder = tmp_path / "my $(tri) copter"
    assert hil("", "gazebo", "tricopter", "--out", folder).returncode == 0
    script = folder / "22000_gz_my_tri_copter"
    values = AirframeScript(script, script.read_text()).values()
    assert [values[f"SIM_GZ_{name}"] for name in ("EC_FUNC3", "EC_FUNC4", "SV_FUNC1")] == [103, 0, 104]
    assert draft_from_model(folder, None, None).vehicle().mass == 1.2

    (folder / "model.sdf").unlink()
    again = hil("", "gazebo", "nano", "--out", folder)
    assert (again.returncode, "nothing is overwritten" in again.stderr) == (2, True)
    assert not (folder / "model.sdf").exists()
