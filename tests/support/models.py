"""Small made-up models in SDF and URDF."""

HUBS = [(0.2, -0.2), (-0.2, 0.2), (0.2, 0.2), (-0.2, -0.2)]
"""Forward and left, in PX4's order."""
TURNS = ["cw", "cw", "ccw", "ccw"]


def motor(index, name="gz::sim::systems::MulticopterMotorModel", prefix=""):
    return f"""<plugin name="{name}" filename="libgazebo_motor_model.so">
    <jointName>{prefix}shaft{index}</jointName><linkName>{prefix}rotor{index}</linkName>
    <turningDirection>{TURNS[index]}</turningDirection><motorNumber>{index}</motorNumber>
    <timeConstantUp>0.02</timeConstantUp><timeConstantDown>0.04</timeConstantDown>
    <maxRotVelocity>1000</maxRotVelocity><motorConstant>9e-6</motorConstant>
    <momentConstant>0.016</momentConstant></plugin>"""


def sdf_link(name, pose, mass, moment):
    moments = f"<ixx>{moment}</ixx><iyy>{moment}</iyy><izz>{2 * moment}</izz>"
    inertial = f"<inertial><mass>{mass}</mass><inertia>{moments}</inertia></inertial>"
    return f'<link name="{name}">{pose}{inertial}</link>'


def sdf_joint(name, parent, child, axis, limit=""):
    ends = f"<parent>{parent}</parent><child>{child}</child>"
    return f'<joint name="{name}" type="revolute">{ends}<axis><xyz>{axis}</xyz>{limit}</axis></joint>'


def sdf_frame():
    """The front rotors stand 3 cm above hinges, whose links face backward."""
    text = sdf_link("base", "", 1.3, 0.012)
    for index, (x, y) in enumerate(HUBS):
        parent, pose = "base", f"<pose>{x} {y} 0 0 0 0</pose>"
        if x > 0:
            parent = f"mount{index}"
            text += sdf_link(parent, f'<pose degrees="true">{x} {y} 0 0 0 180</pose>', 0, 0)
            limit = "<limit><lower>-0.7</lower><upper>0.1</upper></limit>"
            text += sdf_joint(f"tilt{index}", "base", parent, "0 1 0", limit)
            pose = f'<pose relative_to="{parent}" rotation_format="quat_xyzw">0 0 0.03 0 0 1 0</pose>'
        text += sdf_link(f"rotor{index}", pose, 0.05, 0) + sdf_joint(
            f"shaft{index}", parent, f"rotor{index}", "0 0 1"
        )
    return text


def sdf(body):
    return f'<?xml version="1.0"?><sdf version="1.9"><model name="frame" gz:unbound="">{body}</model></sdf>'


WHOLE = sdf(sdf_frame() + "".join(map(motor, (3, 1, 0, 2))))


def urdf_link(name, mass, moments, origin=""):
    inertia = '<inertia ixx="{}" iyy="{}" izz="{}" ixy="0" ixz="0" iyz="0"/>'.format(*moments)
    return f'<link name="{name}"><inertial>{origin}<mass value="{mass}"/>{inertia}</inertial></link>'


def urdf_joint(name, kind, parent, child, origin=""):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}{origin}</joint>'


def urdf_origin(place, angles=(0, 0, 0)):
    return '<origin xyz="{} {} {}" rpy="{} {} {}"/>'.format(*place, *angles)
