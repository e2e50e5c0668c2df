"""The layouts of PX4's messages, against `rosbags` and the hashes that real firmwares gave."""

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from hil import InputError
from hil.xrce import layouts
from hil.xrce.layouts import KNOWN_LAYOUTS, layouts_with, parse_layout

EVERY_TYPE = parse_layout(
    "bool a\nfloat64 b\nint8[3] c\nint16 d\nuint8 e\nuint64[2] f\nchar[3] g\nfloat32[2] h\nuint8 i\nint32 j"
)
ALL = [*sum(KNOWN_LAYOUTS.values(), []), layouts.REQUEST_LAYOUT, layouts.RESPONSE_LAYOUT, EVERY_TYPE]  # noqa: RUF017
HASHES = {
    "sensor_combined": ["c06359f1"],
    "vehicle_control_mode": ["1f4c4a57", "25a90612"],
    "actuator_motors": ["cabc4d45"],
    "offboard_control_mode": ["2ff32960"],
    "vehicle_thrust_setpoint": ["67088e65"],
}
"""As v1.18 answered. The second control mode is that of v1.15.4."""
LONGER_MOTORS = """# A fork's.
uint32 MESSAGE_VERSION = 1
uint64 timestamp # us
uint8 NUM_CONTROLS = 16
uint16 reversible_flags
float32[16] control
"""


@pytest.mark.parametrize("layout", ALL, ids=lambda layout: f"{layout.hash:08x}")
def test_a_sample_is_the_cdr_that_rosbags_writes(layout):
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg("\n".join(map(str, layout.fields)), "px4_msgs/msg/Any"))
    random = np.random.default_rng(1)
    ours, theirs = {}, {}
    for kind, length, name in layout.fields:
        numbers = random.integers(1, 100, length or 1).astype({"char": "uint8"}.get(kind, kind))
        theirs[name] = numbers if length else numbers.item()
        ours[name] = (
            numbers.tobytes() if kind == "char" else tuple(numbers.tolist()) if length else theirs[name]
        )
    message = store.types["px4_msgs/msg/Any"](**theirs)
    sample = bytes(store.serialize_cdr(message, "px4_msgs/msg/Any", little_endian=True))[4:]
    assert layout.pack(**ours) == sample
    assert layout.read(sample, *ours) == list(ours.values())
    assert layout.read(sample + b"\0", *ours) is None


def test_the_hashes_are_those_that_px4_gave():
    assert {topic: [f"{one.hash:08x}" for one in known] for topic, known in KNOWN_LAYOUTS.items()} == HASHES


def test_a_firmwares_own_files_come_before_ours(tmp_path):
    (tmp_path / "versioned").mkdir()
    (tmp_path / "versioned" / "ActuatorMotors.msg").write_text(LONGER_MOTORS)
    own, ours = layouts_with(tmp_path)[layouts.MOTORS]
    assert (own.version, own.length_of("control"), ours.length_of("control")) == (1, 16, 12)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "has no ActuatorMotors.msg"),
        ("", "has no field `uint16 reversible_flags`"),
        (LONGER_MOTORS.replace("float32", "float64"), r"has no field `float32\[N\] control`"),
        (LONGER_MOTORS + "EscReport[8] esc", "cannot read 'EscReport"),
        (LONGER_MOTORS + "float32[] more", "cannot read"),
        (LONGER_MOTORS.replace("= 1\n", "= one\n"), "no whole number"),
    ],
)
def test_files_that_cannot_serve_are_refused_by_name(text, complaint, tmp_path):
    if text is not None:
        (tmp_path / "ActuatorMotors.msg").write_text(text)
    with pytest.raises(InputError, match=complaint):
        layouts_with(tmp_path)
