"""Files as people, Windows and spreadsheets write them."""

import codecs

import pytest

from hil import files
from hil.errors import InputError
from hil.parameters.files import read_file
from hil.scenario import load_scenario, load_vehicle
from hil.scenario.loading import as_toml
from hil.scenario.paths.reading import read_track
from hil.scenario.paths.track import FileKeys
from hil.scenario.toml_files import parse_setting
from tests.support.commands import ROOT, hil

TOML = 'description = "Böe"\nduration = 12.0\n[wind]\nsteady_ned = [0.0, 3.0, 0.0]\n'
CSV = "time,north,east,down\n0,0,0,0\n1.5,1.25,-2,-0.5\n"
PARAMS = "# für die Werkbank\n1\t1\tCOM_OF_LOSS_T\t0.3\t9\n1\t1\tFD_FAIL_R\t70\t6\n"
POINTS = ([0.0, 1.5], [(0.0, 0.0, 0.0), (1.25, -2.0, -0.5)])
SAVERS = {
    "mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
}


def read_points(path, frame):
    track = read_track(path, FileKeys(frame))
    return track.times.tolist(), list(map(tuple, track.points.tolist()))


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="file"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write_file


@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
def test_the_encoding_makes_no_difference(write, save):
    assert load_scenario(write(save(TOML))) == load_scenario(write(TOML))
    assert read_points(write(save(CSV)), None) == POINTS
    assert read_file(write(save(PARAMS))) == {"COM_OF_LOSS_T": 0.3, "FD_FAIL_R": 70}


def test_letter_case_and_whole_numbers_make_no_difference(write):
    assert load_scenario(
        write(TOML.replace("[wind]", "[Wind]").replace("duration", "DURATION").replace(".0", ""))
    ) == load_scenario(write(TOML))
    assert read_file(write("My quad\n1;1;com_of_loss_t;0,3;9\n1;1;FD_FAIL_R;70.0;6\n")) == read_file(
        write(PARAMS)
    )


@pytest.mark.parametrize(
    ("text", "frame"),
    [
        ("My path\n\nTIME [s];North (m);East (m);Down (m)\n0;0;0;0\n;;;\n1,5;1,25;-2;-0,5\n", None),
        ("note\tup\teast\tt\tnorth\nstart\t0\t0\t0\t0\nend\t.5\t-2\t1.5\t1.25e0\n", None),
        ('"t","x","y","z",\n0,0,0,0,\n"1.5",-2,1.25,0.5,\n', "ENU"),
        ("sep=;\nt;x;y;z\n0;0;0;0\n1.5;1.25;-2;-0.5\n", "NED"),
    ],
)
def test_a_spreadsheets_csv_gives_the_same_points(write, text, frame):
    assert read_points(write(text), frame) == POINTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y,z\n0,0,0,0\n1,1,1,1\n", "trajectory.frame"),
        (CSV + "1.0,0,0,0\n", "line 4: time runs backwards"),
        (CSV + "2,nan,0,0\n", "line 4: expected a finite number"),
        (CSV + "#REF!,0,0,0\n", "line 4: expected a finite number"),
        (CSV + "2,5,1,25,0,0\n", "line 4: 6 fields under 4 headings .decimal commas"),
        ("t;north;east;down\n0;1.000;0;0\n1,5;0;0;0\n", "line 3.*mixes decimal points and commas"),
        (CSV.replace("north", "north (ft)"), "north is in 'ft'"),
        (CSV.replace("east", "north"), "one column named north"),
        ("0,0,0,0\n1,1,1,1\n", "no header"),
        ("Title" + " " * 9000 + "p. 1\n", "no header"),
        (CSV + "2," + "1" * 100_000 + "m,0,0\n", "line 4: expected a finite number"),
        ("t,n,e,d\n" + "".join(f"{n},0,0,0\n" for n in range(200_001)), "limit of 200000 rows"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubtful_csv_is_refused_with_its_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_points(write(text), None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[wind]\nturbulense = 'paper'", "file: wind.turbulense: unknown key; did you mean turbulence"),
        ("# nothing", "is empty"),
        ("radius = 3", "did you mean trajectory.radius"),
        ("[tilt]\nangle = 0.3", "did you mean angle_deg"),
        ("duration = nan", "duration: expected a finite number"),
        ("duration = true", "duration: expected a number"),
        ("duration = 1e6", "duration: expected less than or equal to 86400"),
        ("duration = 1,5", "line 1"),
        ("[vehicle]\nmass = -1", "vehicle.mass: expected greater than 0"),
        ("[vehicle]\nmass = 4", "cannot lift itself"),
        ("[vehicle]\ninertia = [0.01, 0.01, 0.05]", "no body has this inertia"),
        ("[vehicle.rotors]\nreaction = [0.02, 0.02, 0.02, 0.02]", "cannot give three torques"),
        ("[vehicle]\nformat_version = 1\nmass = 1", "vehicle.inertia: is missing"),
        ("vehicle = 'tiltqaud'", "did you mean tiltquad"),
        ("[trajectory]\nkind = 'waypoints'\nwaypoints = [[0, 0, 0, 0], [1, 1, 0, 0]]", "state the frame"),
        (
            "[trajectory]\nkind = 'waypoints'\nframe = 'NED'\nwaypoints = [[2, 0, 0, 0], [1, 1, 0, 0]]",
            "time must rise",
        ),
        ("[controller.gains]\nvelocity = -1", "position loop is not stable"),
        (
            "[controller.gains]\nposition = [1, 2]",
            "controller.gains.position: expected one finite number, or a list",
        ),
        ("[controller.gains]\nposition = 4\nposition_frequency = 2", "keep one"),
        ("[[faults]]\nkind = 'gust'\nat = 1", 'faults.0: a "gust" fault needs'),
        ("format_version = 99", "it is from a newer release"),
        ("extends = 'file'", "circle"),
        ("seed = 1\nSEED = 2", "set twice"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * 2_000_000, "limit of 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(text))


@pytest.mark.parametrize("row", ["1 1 A nan 9", "1 1 A 1.5 6", "1 1 A 1", "1 1 FD_FAIL_R 71 6", "A 1"])
def test_a_bad_parameter_row_is_named_by_its_line(write, row):
    with pytest.raises(InputError, match="line 4"):
        read_file(write(PARAMS + row))


def test_a_mistake_is_laid_at_the_file_or_the_setting_that_made_it(write):
    write("extends = 'tiltquad'\ndrag = -1", "mine.toml")
    with pytest.raises(InputError, match=r"mine.toml: vehicle.drag.*\n--set: wind.scale"):
        load_scenario(write("vehicle = 'mine.toml'"), [parse_setting("wind.scale=lots")])


def test_settings_reach_into_lists_and_replace_gains_of_another_form():
    flown = load_scenario(
        "paper-flip", map(parse_setting, ["wind.steady_ned.0=2", "controller.gains.position_frequency=2"])
    )
    assert flown.wind.steady_ned == (2.0, 3.0, 0.0)
    assert (flown.controller.gains.build().position[0].x, flown.controller.gains.attitude) == (4.0, 225.0)


@pytest.mark.parametrize("name", files.shipped_names(files.SCENARIOS))
def test_a_shipped_scenario_comes_back_whole_from_its_resolved_file(write, name):
    assert load_scenario(write(as_toml(load_scenario(name)))) == load_scenario(name)


def test_bad_input_exits_with_2_before_anything_is_made(tmp_path):
    for arguments in (
        ["--set", "wind.scal=2"],
        ["no-such"],
        ["--speed", "fast"],
        ["--sitl", "--direct"],
        ["--controller", "no.such:Thing"],
    ):
        done = hil("run", *arguments, cwd=tmp_path)
        assert (done.returncode, done.stderr.splitlines()[-1][:7]) == (2, "error: ")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_init_writes_files_that_fly_and_never_overwrites(tmp_path):
    assert hil("", "init", tmp_path / "my quad").returncode == 0
    assert load_vehicle(tmp_path / "my quad" / "vehicle.toml") == load_vehicle("tiltquad")
    assert (
        hil(
            "", "run", tmp_path / "my quad" / "scenario.toml", "--direct", "--no-report", cwd=tmp_path
        ).returncode
        == 0
    )
    assert hil("", "init", tmp_path / "my quad").returncode == 2


def test_list_names_what_is_shipped_and_the_page_of_keys_is_current():
    assert {"rose", "tiltquad", "sensitivity"} <= set(hil("", "list").stdout.split())
    assert hil("", "keys").stdout == (ROOT / "docs" / "keys.md").read_text(), "run: hil keys > docs/keys.md"
