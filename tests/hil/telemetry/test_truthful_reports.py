"""What a flight's report must tell at a glance, in a real browser."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.support.commands import hil, settings, summary_of

pytestmark = pytest.mark.slow
LOGGING = """
import gacore


class Mine:
    def __init__(self, airframe):
        self.weight = airframe.body.mass * airframe.body.gravity

    def control(self, now):
        now.log("pair", (1.0, 2.0), "<b>N")
        return gacore.Command(self.weight, (0.0, 0.0, 0.0))
"""
MINE = "law.py:Mine"


def lines_of(page, plot):
    """By their names."""
    found = page.evaluate(f"document.getElementById('plot-{plot}').data.map(t => [t.name, Array.from(t.y)])")
    return {name: np.array(values, float) for name, values in found}


def legend_of(page, plot):
    return page.locator(f"#plot-{plot} .legendtext").all_text_contents()


def test_an_abort_has_one_time_and_each_card_names_its_span(visit, tmp_path):
    early = settings("tilt.at=3", "limits.score_from=1", "duration=6", "height=4")
    after_the_abort = '{kind="gust",at=3.3,duration=0.6,velocity_ned=[20,0,0]}'
    early += settings(f'faults=[{{kind="reversed_servo",at=0.0}},{after_the_abort}]')
    done = hil("run", "rose-reversed-servo", *early, "--out", tmp_path)
    [aborted] = re.findall(r"(\d+\.\d\d) s +aborting", done.stderr)
    page = visit(tmp_path / "report.html")
    assert f"{aborted} s: aborting" in page.locator(".warnings").inner_text()
    assert page.locator("tr", has_text="aborting").locator("td").first.inner_text() == aborted

    # This flight wants no attitude, so there is no distance from one.
    assert "wanted" not in done.stdout + page.locator("main").inner_text()

    scored, whole, *_ = page.locator(".group").all_inner_texts()
    assert float(re.match(r"Scored from 1\.0 to (\S+) s", scored)[1]) == pytest.approx(
        float(aborted), abs=0.1
    )
    assert f"{summary_of(tmp_path)['max_error_m']:.3f} m\nlargest error" in scored
    plotted = np.nanmax(lines_of(page, "error")["distance"])
    assert plotted > summary_of(tmp_path)["max_error_m"]
    assert f"{plotted:.3f} m\nlargest error" in whole

    def cursor():
        """Its time, by where the axis has its ends on the screen."""
        axes, line = (page.locator(f"#plot-error {part}").bounding_box() for part in (".nsewdrag", ".cursor"))
        ends = page.evaluate("document.getElementById('plot-error').layout.xaxis.range")
        return np.interp(line["x"], (axes["x"], axes["x"] + axes["width"]), ends)

    assert cursor() == pytest.approx(float(aborted), abs=0.05)
    page.set_viewport_size({"width": 480, "height": 800})
    page.wait_for_function("document.getElementById('plot-error')._fullLayout.width < 480")
    page.wait_for_function("parseFloat(document.querySelector('#plot-error .cursor').style.left) < 420")
    assert cursor() == pytest.approx(float(aborted), abs=0.05)


def test_a_wanted_attitude_is_plotted_with_the_distance_from_it_and_the_warnings(visit, tmp_path):
    hil("run", "pose", "--direct", "--set", "duration=6", "--out", tmp_path)
    page = visit(tmp_path / "report.html")
    assert "cannot hover upside down" in page.locator(".warnings").inner_text()
    assert "from the wanted attitude" in page.locator(".verdict").inner_text()
    assert legend_of(page, "attitude") == ["roll", "pitch", "yaw", "wanted"]
    assert np.nanmax(lines_of(page, "attitude")["roll wanted"]) == pytest.approx(20.0, abs=0.01)
    distance = lines_of(page, "attitude-error")["angle"]
    assert 0.3 < np.sqrt(np.nanmean(distance**2)) / summary_of(tmp_path)["rms_attitude_error_deg"] < 3.0
    assert len(legend_of(page, "hinges")) == 5


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    """In folders with the default names."""
    folder = tmp_path_factory.mktemp("two")
    (folder / "law.py").write_text(LOGGING)
    for law in ("ga", MINE):
        hil("run", "hover", "--direct", "--controller", law, "--set", "duration=2", "--no-report", cwd=folder)
    return sorted((folder / "runs").iterdir(), key=lambda run: summary_of(run)["controller"])


def test_two_flights_are_named_by_their_controllers_and_each_has_its_style(two_runs, visit, tmp_path):
    hil("report", *two_runs, "--out", tmp_path / "both.html")
    page = visit(tmp_path / "both.html")
    assert page.locator("h1").all_inner_texts() == ["completedga", f"completed{MINE}"]
    assert legend_of(page, "position") == ["ga", MINE, "reference"]
    styles = page.evaluate(
        "[...document.querySelectorAll('.plot:not(#plot-path)')].flatMap(plot => plot.data)"
        f".filter(t => ['ga', '{MINE}'].includes(t.name)).map(t => [t.name, t.line.color, t.line.dash])"
    )
    ours, theirs = sorted(set(map(tuple, styles)))
    assert not set(ours) & set(theirs)
    legend, axes = (
        page.locator(f"#plot-saturation {part}").first.bounding_box() for part in (".legend", ".nsewdrag")
    )
    assert legend["y"] + legend["height"] <= axes["y"] + 1
    assert page.evaluate("document.getElementById('plot-signal-pair').data.map(t => t.y[0])") == [1, 2]
    assert "<b>N" in page.locator("#plot-signal-pair .ytitle").text_content()


def test_a_figures_signals_span_labels_and_size_are_chosen(two_runs, tmp_path):
    choice = [
        "--plot",
        "position:north=Way north (m)",
        "--span",
        "0.5:1.5",
        "--width",
        "100",
        "--height",
        "50",
    ]
    files = [
        "--out",
        tmp_path / "r.html",
        "--figures",
        tmp_path / "f",
        "--csv",
        tmp_path / "f",
        "--format",
        "svg",
    ]
    assert hil("report", *two_runs, *files, *choice).returncode == 0
    assert sorted(path.name for path in (tmp_path / "f").iterdir()) == [
        "position-north.csv",
        "position-north.svg",
    ]
    figure = tmp_path / "f" / "position-north.svg"
    size = [
        float(ElementTree.parse(figure).getroot().get(key)[:-2]) * 25.4 / 72 for key in ("width", "height")
    ]
    assert size == pytest.approx([100.0, 50.0])
    assert {"Way north (m)", "ga", MINE} <= set(re.findall(r"<!-- (.*) -->", figure.read_text()))
    times = np.loadtxt(figure.with_suffix(".csv"), delimiter=",", skiprows=1, usecols=2)
    assert (times.min(), times.max()) == pytest.approx((0.5, 1.5), abs=0.03)

    wrong = hil("report", *two_runs, "--figures", tmp_path / "g", "--plot", "height")
    assert (wrong.returncode, "have no 'height', only position" in wrong.stderr) == (2, True)
    assert not list(two_runs[0].glob("*.html"))
