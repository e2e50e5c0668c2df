"""From a researcher's law to a paper's table and figures."""

import csv
import io
import json
import shutil
import subprocess

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.campaign import table
from hil.campaign.comparison import Contest, default_controllers, read_comparison
from hil.errors import InputError
from hil.options import RunMode
from hil.telemetry.figures import LOOK, FigureStyle, chosen_plot, drawn, parse_choice, parse_span
from hil.telemetry.report.panels import Line, Panel
from tests.support.bench import scenario
from tests.support.commands import ROOT, Log, hil

DATA = ROOT / "tests" / "data"
RMS = table.columns_named(["rms"])
LABEL = r"[INDI] 5% & $\x_1^2 <b>#{"
NO_LATEX = "no LaTeX for the tables: install the package texlive-latex-recommended"


def flights(*errors, outcome="completed"):
    return [{"outcome": outcome, "rms_error_m": error} for error in errors]


def test_the_interval_is_students_and_leaves_out_a_flight_that_broke_off():
    results = {"=mine": flights(1.0, 2.0, 3.0, 4.0, 5.0) + flights(0.1, outcome="crashed")}
    [row] = csv.DictReader(io.StringIO(table.as_csv(results)))
    assert (row["controller"], row["flights"], row["finished"]) == ("'=mine", "6", "5")
    figures = [float(row[f"rms_error_m_{part}"]) for part in ("mean", "ci95", "worst")]
    assert figures == pytest.approx([3.0, 2.776 * (2.5 / 5) ** 0.5, 5.0], rel=1e-3)
    assert r"{=mine} & 3.00 $\pm$ 1.96 & 5/6 \\" in table.as_latex(results, RMS)


@settings(max_examples=25)
@given(st.floats(1e-4, 100.0), st.floats(2e-5, 1.0))
def test_two_tunings_are_not_rounded_to_one_figure(error, gap):
    [[first, second]] = table.cells({"a": flights(error), "b": flights(error * (1 + gap))}, RMS).values()
    assert first != second
    assert float(first) == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        (["ga label=A", "se3 label=A"], "two have the label 'A'"),
        (["ga label="], "some plain text"),
        (["ga label='A"], "expected a name"),
        (["ga", "no_such_module:Law"], "No module named 'no_such_module'"),
    ],
)
def test_a_mistake_in_a_controller_is_found_before_any_flies(controllers, message):
    with pytest.raises(InputError, match=message):
        Contest(scenario(), controllers, [1], RunMode.DIRECT)


def test_a_scenarios_plug_in_competes_and_keeps_its_options_to_itself():
    own = scenario(controller={"name": "examples.mpc:LinearMpc", "rate": 50, "options": {"horizon": 10}})
    contest = Contest(own, default_controllers(own, RunMode.DIRECT), [1], RunMode.DIRECT)
    rates = {label: cases[0].settings.get("controller.rate") for label, cases in contest._cases.items()}
    assert rates == {"examples.mpc:LinearMpc": 50, "ga": None, "paper": None, "se3": None}


def hinges():
    time = np.arange(10.0)
    return [
        Panel(
            "hinges",
            "Hinges",
            "deg",
            [
                Line(f"hinge {number + 1}{suffix}", time, time * number, number, bool(suffix))
                for suffix in ("", " command")
                for number in range(8)
            ],
        )
    ]


def test_a_plot_has_the_chosen_lines_with_their_commands_in_the_span():
    plot = chosen_plot({"a": hinges(), "b": hinges()}, parse_choice("hinges:hinge3=$a$"), parse_span("2:4"))
    assert (plot.name, plot.label) == ("hinges-hinge3", "$a$")
    assert [(flight, line.name, list(line.values)) for flight, _, line in plot.curves] == [
        (flight, name, [4, 6, 8]) for flight in "ab" for name in ("hinge 3", "hinge 3 command")
    ]


@pytest.mark.parametrize(
    ("choice", "span", "message"),
    [("hinge", ":", "only hinges"), ("hinges:9", ":", "only hinge 1, "), ("hinges", "20:", "from 20"),
     ("hinges", "4-8", "such as 4:12")],
)  # fmt: skip
def test_a_choice_that_the_flights_lack_names_what_they_have(choice, span, message):
    with pytest.raises(InputError, match=message):
        chosen_plot({"a": hinges()}, parse_choice(choice), parse_span(span))


@pytest.mark.slow
@pytest.mark.parametrize("names", [["one"], ["_a rather long name", "and another that is longer", "ga"]])
def test_the_legend_of_eight_hinges_fits_a_column_and_leaves_room_for_the_plot(names):
    plot = chosen_plot({name: hinges() for name in names}, parse_choice("hinges"), parse_span(":"))
    with matplotlib.rc_context(LOOK):
        figure = drawn(plot, FigureStyle())
        figure.draw_without_rendering()
    [legend], page = figure.legends, figure.bbox
    assert page.width / figure.dpi * 25.4 == pytest.approx(88.0)
    assert legend.get_window_extent().width <= page.width
    assert legend.get_window_extent().height < page.height / 4
    keys = names if names[1:] else [f"hinge {number}" for number in range(1, 9)]
    assert [text.get_text() for text in legend.get_texts()] == [*keys, "command"]


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """Two tunings of a researcher's law. Built-in laws would need a batch's kernel."""
    folder = tmp_path_factory.mktemp("compared")
    law = DATA / "controllers" / "indi.py:Indi"
    controllers = [
        "--controller",
        f"{law} label='{LABEL}'",
        "--controller",
        f"{law} controller.options.wp=2.01",
    ]
    words = [DATA / "pose" / "level.toml", "--direct", "--seeds", "1-2", "--set", "duration=6", *controllers]
    assert hil("compare", *words, "--workers", 1, "--out", folder).returncode == 0
    return folder


@pytest.mark.slow
def test_the_figures_data_is_that_of_the_first_seeds_log(compared):
    with (compared / "figures" / "error-distance.csv").open() as file:
        drawn_errors = [float(row["value (m)"]) for row in csv.DictReader(file) if row["flight"] == LABEL]
    errors = np.linalg.norm(Log(compared / "flights" / "0").errors()[1], axis=1)
    np.testing.assert_allclose(drawn_errors, errors, atol=1e-5)
    with (compared / "figures" / "attitude-error.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["flight"] == LABEL and float(row["time (s)"]) >= 4]
    stored = json.loads((compared / "comparison.json").read_text())["results"][LABEL][0]
    angles = np.array([float(row["value (deg)"]) for row in rows])
    assert np.sqrt(np.mean(angles**2)) == pytest.approx(stored["rms_attitude_error_deg"], rel=0.01)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason=NO_LATEX)
def test_the_latex_compiles(compared):
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(words, cwd=compared, capture_output=True, text=True, errors="replace", timeout=200)
    assert done.returncode == 0, done.stdout
    assert "figures/attitude-error.pdf" in done.stdout.replace("\n", "")


@pytest.mark.slow
def test_the_report_names_each_controller_as_the_user_did(compared, visit):
    page = visit(compared / "report.html")
    assert page.locator("td").first.inner_text() == LABEL
    assert page.locator("#plot-error-distance-0 .legendtext").first.text_content() == LABEL


@pytest.mark.slow
def test_a_comparison_is_drawn_anew_without_flying_and_a_wrong_plot_loses_nothing(compared, tmp_path):
    words = ["--plot", "hinges:hinge1", "--plot", "hinge", "--format", "svg", "--column", "heading"]
    done = hil("compare", compared, *words, "--out", tmp_path)
    assert (done.returncode, "have no 'hinge', only position" in done.stderr) == (2, True)
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == [
        "hinges-hinge1.csv",
        "hinges-hinge1.svg",
    ]
    assert "Controller & Heading error & Finished" in (tmp_path / "table.tex").read_text()


@pytest.mark.slow
def test_a_folder_that_is_named_after_a_shipped_scenario_does_not_hide_it(compared, tmp_path):
    for name in ("hover", "mine"):
        shutil.copytree(compared, tmp_path / name)
    words = ["--direct", "--controller", "se3", "--seeds", "1"]
    assert "| se3 " in hil("compare", "hover", *words, cwd=tmp_path).stdout
    assert "mine has been flown" in hil("compare", "mine", *words, cwd=tmp_path).stderr


def test_an_earlier_releases_comparison_gives_a_table():
    stored = read_comparison(next(DATA.glob("720d02e/comparison")))
    assert "| se3 " in table.as_markdown(stored.results, list(table.COLUMNS.values()))
