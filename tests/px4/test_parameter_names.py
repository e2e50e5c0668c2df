"""Every parameter that our source, messages and docs name, against each PX4 build at hand."""

import json
import lzma
import re

import pytest

from hil.parameters.files import read_file, shipped_file
from hil.parameters.servo_outputs import PIXHAWK
from hil.parameters.settings import FIRST_NAMES, SETTINGS, FirmwareSettings
from hil.px4.firmware import NEWER_THAN_THRUST_VECTOR
from hil.px4.wire import mavlink
from hil.runner.px4_process import has_gazebo_bridge, names_in
from hil.standin.defaults import STOCK
from tests.support.commands import ROOT

# A build for a computer lacks these. They are in the module.yaml files of pwm_out and pwm_out_sim,
# or are made for each serial port.
ON_BOARDS = re.compile(
    r"HIL_ACT_FUNC\d+|PWM_AUX_\w+|PWM_MAIN_(MIN|MAX|DIS|FAIL|CENT|TIM|REV)\d*|SER_[\w*]+_BAUD|UXRCE_DDS_CFG"
    r"|MAV_\d_CONFIG"
)
OF_LATER_FIRMWARE = {"UXRCE_DDS_SYNCT", "UXRCE_DDS_SYNCC", "CA_REV_THR_FRAC", "SENS_BAR_AUTOCAL"}
"""Only the newest must have these. We tell firmware apart by them, or do without."""
REST_OF_A_FAMILY = r"((?<=CA_ROTOR).*|(?<=_NF\d)_.*)?"
"""The source builds these names from their beginnings."""
OF_MAVLINK = re.compile(
    r"MAV_(CMD|MODE_FLAG|RESULT|STATE|TYPE|AUTOPILOT|FRAME|LANDED|SEVERITY|SYS_STATUS)\w*|ESC_(INFO|STATUS)"
)


@pytest.fixture
def theirs(any_build):
    listing = any_build / "parameters.json.xz"
    if not listing.exists():
        pytest.skip("a packaged PX4 has no list of its parameters: build one from source")
    return {entry["name"]: entry for entry in json.loads(lzma.decompress(listing.read_bytes()))["parameters"]}


@pytest.fixture
def may_lack(any_build):
    return set() if names_in(any_build, NEWER_THAN_THRUST_VECTOR) else OF_LATER_FIRMWARE


def names_in_our_text(prefixes):
    folders = ("hil", "docs", "scenarios", "firmware_params", "examples")
    files = [ROOT / "README.md", *(path for folder in folders for path in (ROOT / folder).rglob("*.*"))]
    for path in files:
        if path.suffix in (".py", ".md", ".toml", ".params"):
            text = path.read_text()
            if path.suffix == ".py":  # only what is quoted or in a comment: the rest is Python's own names
                text = " ".join(match[0] for match in re.finditer(r'"""[\s\S]*?"""|"[^"\n]*"|#.*', text))
            for name in re.findall(
                r"(?<![\w.`}])[A-Z][A-Z0-9]+_[A-Z0-9_*]*[A-Z0-9*](?![\w{])", text.replace("`", " ")
            ):
                if name.split("_")[0] in prefixes and not OF_MAVLINK.fullmatch(name):
                    yield name, path.name


def test_each_setting_is_in_the_firmware_under_one_of_its_names(theirs, may_lack):
    settings = FirmwareSettings({name: entry["default"] for name, entry in theirs.items()})
    assert not {name for name in settings.missing(SETTINGS) if not ON_BOARDS.fullmatch(name)} - may_lack
    for name in {*SETTINGS, *FIRST_NAMES} & theirs.keys():
        assert SETTINGS[FIRST_NAMES.get(name, name)].at_boot or not theirs[name].get("rebootRequired"), name


def test_each_name_in_our_text_is_px4s_or_goes_through_the_table(theirs, may_lack, any_build):
    prefixes = {name.split("_")[0] for name in (*theirs, *SETTINGS)} - {"HIL"}
    found = set(names_in_our_text(prefixes))
    assert len(found) > 150
    if not has_gazebo_bridge(any_build):
        found = {(name, file) for name, file in found if not name.startswith("SIM_GZ_")}
    known = {
        *theirs,
        *SETTINGS,
        *FIRST_NAMES,
        *PIXHAWK,
        *may_lack,
        "SIM_GZ_EC",
        "SIM_GZ_EC_MAX",
        "SIM_GZ_SV",
        "PWM_MAIN",
        "PWM_AUX",
        "UAVCAN_EC",
        "UAVCAN_SV",
        *(message.msgname for message in mavlink.mavlink_map.values()),
    }
    strangers = [
        (name, file)
        for name, file in found
        if not ON_BOARDS.fullmatch(name)
        and not any(re.fullmatch(name.replace("*", ".*") + REST_OF_A_FAMILY, other) for other in known)
    ]
    assert not strangers


def test_each_value_has_px4s_type_and_is_in_its_range(theirs):
    files = [read_file(shipped_file(target)) for target in ("sitl", "hitl", "flight", "px4-tuned", "mocap")]
    for name, value in (item for values in (*files, STOCK) for item in values.items() if item[0] in theirs):
        entry = theirs[name]
        assert entry["type"] == ("Int32" if isinstance(value, int) else "Float"), name
        assert entry.get("min", value) - 1e-6 <= value <= entry.get("max", value) + 1e-6, name
