"""A scenario's world for Gazebo, whose axes are east, north and up."""

import math

from gacore.geometry import FIXED
from hil.gazebo import sdf
from hil.gazebo.model import hinge_joint, stand
from hil.plant import earth
from hil.plant.sensors import STEP
from hil.plant.wind import air_for
from hil.sim.setup import SimulationSetup

WORLD = "hil"
STATE_TOPIC = "/hil/state"
"""The vehicle's pose and its hinges' angles, at every step."""
_SYSTEMS = {
    "physics": "Physics",
    "user-commands": "UserCommands",
    "scene-broadcaster": "SceneBroadcaster",
    "imu": "Imu",
    "magnetometer": "Magnetometer",
    "air-pressure": "AirPressure",
    "navsat": "NavSat",
}


def world_text(setup: SimulationSetup, name: str, speed: float = 1.0) -> str:
    """Flat ground, on which the model in the world's folder faces north. `speed` is times real time."""
    airframe = setup.vehicle.airframe_model()
    wind = air_for(setup.wind).steady
    place = {
        # PX4 draws its frame on this sphere. On the ellipsoid its metres would be up to 0.5 % off.
        "surface_model": "CUSTOM_SURFACE",
        "surface_axis_equatorial": earth.RADIUS,
        "surface_axis_polar": earth.RADIUS,
        "latitude_deg": setup.origin.latitude,
        "longitude_deg": setup.origin.longitude,
        "elevation": setup.origin.altitude,
    }
    surroundings = {
        "gravity": (0, 0, -airframe.body.gravity),
        "wind": {"linear_velocity": (wind.y, wind.x, -wind.z)},
        "spherical_coordinates": place,
    }
    root = sdf.document()
    world = sdf.add(root, "world", surroundings, name=WORLD)
    sdf.add(world, "physics", {"max_step_size": STEP, "real_time_factor": speed}, type="dart")
    for library, system in _SYSTEMS.items():
        sdf.add_system(world, library, system)
    sdf.add(world, "light", {"direction": (-0.3, 0.2, -1.0)}, name="sun", type="directional")

    ground = sdf.add(sdf.add(world, "model", {"static": 1}, name="ground"), "link", name="ground")
    plane = {"geometry": {"plane": {"normal": (0, 0, 1), "size": (500, 500)}}}
    sdf.add(ground, "collision", plane, name="plane")
    sdf.add(ground, "visual", plane | {"material": {"ambient": (0.7, 0.8, 0.7, 1)}}, name="plane")

    pose = (setup.start.y, setup.start.x, stand(setup.vehicle)[2], 0, 0, math.pi / 2.0)
    vehicle = sdf.add(world, "include", {"uri": "model.sdf", "name": name, "pose": pose})
    publisher = sdf.add_system(
        vehicle, "joint-state-publisher", "JointStatePublisher", {"topic": STATE_TOPIC}
    )
    # Without a name it would publish every joint.
    for joint in hinge_joints(setup) or ["rotor_0_joint"]:
        sdf.add(publisher, "joint_name").text = joint
    return sdf.as_text(root)


def hinge_joints(setup: SimulationSetup) -> list[str]:
    """For each hinge, the joint of the first rotor that it carries."""
    carriers = [rotor.hinge for rotor in setup.vehicle.airframe_model().geometry.rotors]
    return [hinge_joint(carriers.index(hinge)) for hinge in sorted(set(carriers) - {FIXED})]
