"""The report, in a real browser."""

import csv
import shutil

import numpy as np
import pytest

from hil.telemetry import ulog
from hil.telemetry.report.flight_report import write_report
from hil.telemetry.report.panels import Line, thinned
from hil.telemetry.report.ulog_reader import LogReader
from tests.support.commands import Log, hil, summary_of

HOSTILE = '<img src=x onerror="document.title=1"></script>'


def trace(page, plot, name):
    return page.evaluate(
        "([plot, name]) => Array.from(document.getElementById(plot).data.find(t => t.name === name).y)",
        [f"plot-{plot}", name],
    )


@pytest.mark.slow
def test_the_verdict_comes_first_and_height_is_drawn_upward(rose_run, visit):
    folder, _ = rose_run
    page = visit(folder / "report.html")
    verdict = page.locator("main > :first-child").inner_text()
    assert verdict.startswith("completed")
    assert f"{summary_of(folder)['rms_error_m']:.3f} m" in verdict
    assert page.locator(".plot").evaluate_all("plots => plots.map(plot => plot.id.slice(5))")[:12] == [
        "position", "velocity", "attitude", "thrust", "thrust-direction", "torque", "path",
        "error", "tilt", "wind", "saturation", "delay",
    ]  # fmt: skip
    assert np.nanmax(trace(page, "position", "up")) == pytest.approx(
        -Log(folder).get("vehicle_local_position_groundtruth", "z").min()
    )
    assert np.nanmax(trace(page, "thrust-direction", "body forward")) == pytest.approx(0.5**0.5, abs=0.01)


@pytest.mark.slow
def test_time_axes_are_linked_the_slider_moves_the_vehicle_and_figures_download(rose_run, visit):
    page = visit(rose_run[0] / "report.html")
    page.evaluate("Plotly.relayout('plot-tilt', {'xaxis.range[0]': 9, 'xaxis.range[1]': 12})")
    page.wait_for_function("document.getElementById('plot-position').layout.xaxis.range[0] === 9")
    nose = "document.getElementById('plot-path').data[0].z[0]"
    before = page.evaluate(nose)
    page.locator("#time").fill("9.5")
    page.wait_for_function(f"{nose} < {before}")
    card = page.locator("section", has=page.locator("#plot-tilt"))
    for kind, start in (("PNG", b"\x89PNG"), ("SVG", b"<svg"), ("CSV", b'"flight"')):
        with page.expect_download() as download:
            card.get_by_role("button", name=kind).click()
        assert download.value.path().read_bytes().startswith(start)
    page.evaluate("window.print = () => {}")
    card.get_by_role("button", name="PDF").click()
    page.wait_for_selector("body.printing", state="attached")
    assert page.pdf().count(b"/Type /Page\n") == 1


@pytest.mark.slow
def test_a_cut_off_log_overlays_a_whole_one_and_text_stays_text(rose_run, visit, tmp_path):
    whole = (rose_run[0] / "flight.ulg").read_bytes()
    cut = tmp_path / "=cut <b>off.ulg"
    cut.write_bytes(whole[: len(whole) // 2 + 7])
    (tmp_path / "whole.ulg").write_bytes(whole + ulog.message(20_000_000, 3, HOSTILE))
    hil("report", cut, tmp_path / "whole.ulg", "--csv", tmp_path / "data")
    page = visit(tmp_path / "overlay.html")
    assert page.locator(".outcome").all_inner_texts() == ["cut off", "completed"]
    assert HOSTILE in page.locator("table").inner_text()
    assert "=cut <b>off" in page.locator("#plot-position .legend").text_content()
    assert page.locator("main img, .legend [style*=bold]").count() == 0
    rows = list(csv.reader((tmp_path / "data" / "tilt.csv").open()))
    assert {row[0] for row in rows[1:]} == {"'=cut <b>off", "whole"}
    assert max(float(row[3]) for row in rows[1:]) == pytest.approx(45, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_figures_for_a_paper(rose_run, tmp_path, kind, start):
    hil("report", rose_run[0], "--out", tmp_path / "r.html", "--figures", tmp_path, "--format", kind)
    assert all(
        (tmp_path / f"{name}.{kind}").read_bytes().startswith(start)
        for name in ("position", "torque", "path")
    )


def test_logs_cut_anywhere_near_their_start_and_other_files(rose_run, tmp_path):
    whole = (rose_run[0] / "flight.ulg").read_bytes()
    for size in (70, 3000, 9000, 10_500, 12_000, 14_000):
        (tmp_path / "cut.ulg").write_bytes(whole[:size])
        write_report([LogReader(tmp_path / "cut.ulg")], tmp_path / "cut.html")
    shutil.copy(rose_run[0] / "summary.json", tmp_path / "not.ulg")
    done = hil("report", tmp_path / "not.ulg")
    assert (done.returncode, "not a ULog" in done.stderr) == (2, True)


def test_thinning_keeps_every_peak_and_marks_gaps():
    time, values = np.arange(180_000) / 50.0, np.random.default_rng(0).normal(size=180_000)
    values[[777, 123_456]], time[100_000:] = (50.0, -60.0), time[100_000:] + 5.0
    x, y = thinned(Line("", time, values, 0, False), 4000)
    assert len(x) <= 4003
    assert (np.nanmax(y), np.nanmin(y), x[np.nanargmax(y)]) == (50.0, -60.0, time[777])
    assert x[np.isnan(y)] == pytest.approx([2000.0], abs=2.0)


@pytest.mark.slow
def test_an_hours_report_stays_under_10_mb(tmp_path):
    hil("run", "circle", "--direct", "--set", "duration=100", "--out", tmp_path)
    # Beyond 80 s every line has its most points, so the size is that of any longer flight.
    assert len(Log(tmp_path).time("tilt_status")) > 4000
    assert (tmp_path / "report.html").stat().st_size < 10e6
