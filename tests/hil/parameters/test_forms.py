"""The four forms of parameter files."""

from contextlib import closing

import pytest

from hil.errors import InputError
from hil.parameters.files import read_file
from tests.support.bench import LiveVehicle
from tests.support.commands import ROOT, hil

CASES = sorted((ROOT / "tests" / "data" / "parameters").iterdir())
MEANT = {"CA_ROTOR_COUNT": 4, "MC_ROLLRATE_P": 0.14, "THR_MDL_FAC": 0.7}


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "file").write_text(text)
        return read_file(tmp_path / "file")

    return read_text


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.name)
def test_each_form_means_the_same_in_any_encoding(path, tmp_path):
    (tmp_path / "saved").write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_file(path) == read_file(tmp_path / "saved") == MEANT
    assert isinstance(read_file(path)["CA_ROTOR_COUNT"], int)


@pytest.mark.parametrize(
    "text",
    [
        "My quad\nPARAM_NAME,Value\nA_B,0.5,\n",
        "A_B;0,5",
        '"A_B","0,5"',
        "a_b   5e-1 # half",
        "1 1 A_B 0.5 9\n1 100 A_B 2 1\n1 154 a-long-name-of-a-gimbal 2 3",
        "nsh> param show\nSymbols: x\n    A_B [-1,7] : 0.5000\n 9 parameters total, 0 used.\nnsh> \x1b[K",
        "param set A_B 0.5\nparam set-default A_B 1",
        "param set-default A_B 1; param set-default -s A_B \\\n '.5' # it's tuned",
        'X=${X:=gz}\nif param compare C_D 1\nthen\n echo "param set A_B 2"\nfi\nparam set A_B 0.5 fail',
    ],
)
def test_other_spellings(read, text):
    assert read(text) == {"A_B": 0.5}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A_B,none\nC_D,1", "line 1: A_B needs a finite number"),
        ("damaged?,4\nC_D,1", "line 1: expected NAME,VALUE"),
        ("A_B,0,5", "line 1: expected NAME,VALUE"),
        ("A_B;1,500", "ambiguous"),
        ("A_B,1\nTotal,1", "line 2: 'Total' is not"),
        ("A_B,1\n1 1 C_D 1 6", "line 1: expected system"),
        ("1 1 A_B 1 6\n2 1 C_D 1 6", r"systems \[1, 2\]"),
        ("1 100 CAM_MODE 1 6", "no parameters of an autopilot"),
        ("x   A_B [1,2] : 1\nx + C_D [2,", "line 2"),
        ("#!/bin/sh\nif [ $A = 1 ]; then param set A_B 1; fi", "line 2.*condition"),
        ("#!/bin/sh\nparam compare A_B 1 &&\n param set C_D 1", "line 3.*condition"),
        ("#!/bin/sh\ncase $A in\n a) param set A_B 1;;\nesac", "line 3.*condition"),
        ("#!/bin/sh\nf() {\n param set A_B 1\n}", "line 3.*condition"),
        ("#!/bin/sh\n[ -n $A ] && exit\nparam set A_B 1", "line 3.*condition"),
        ("param set A_B $GAIN", "variable"),
        ("param set A_B 0,5", "decimal point"),
        ("param set A_B 1\nparam reset A_B", "line 2"),
        ("param set A_B 1\neval param set A_B 2", "cannot tell"),
        ("param set A_B 1\n. ${R}etc/missing", "put that file beside it"),
        ("param set A_B 1\n. ./file", "include itself"),
    ],
)
def test_what_could_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_script_includes_its_neighbour_and_is_not_run(read, tmp_path):
    (tmp_path / "4001_base").write_text("param set-default A_B 1\nparam set-default C_D 2\n")
    text = f". ${{R}}etc/init.d/airframes/4001_base\ntouch {tmp_path}/ran\nparam set-default A_B 3\n"
    assert (read(text), (tmp_path / "ran").exists()) == ({"A_B": 3, "C_D": 2}, False)


@pytest.mark.slow
def test_values_without_types_are_pushed_in_the_autopilots_and_rounding_is_not(tmp_path):
    (tmp_path / "planner").write_text("MC_ROLL_P,5\nFD_FAIL_R,75.000000\n")
    (tmp_path / "shown").write_text("x + MC_PITCH_P [1,2] : 4.1235\nx + MC_YAW_P [2,3] : 1.5000\n")
    with closing(LiveVehicle(MC_PITCH_P=4.123456)) as vehicle:
        for name in ("planner", "shown"):
            words = ("push", vehicle.url, "--file", name, "--backup", f"{name}.old")
            assert hil("params", *words, cwd=tmp_path).returncode == 0
        held = [vehicle.stand_in.parameters[name] for name in ("MC_ROLL_P", "FD_FAIL_R", "MC_YAW_P")]
    assert [(value, type(value)) for value in held] == [(5.0, float), (75, int), (1.5, float)]
    assert list(read_file(tmp_path / "shown.old")) == ["MC_YAW_P"]
