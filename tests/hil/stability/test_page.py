"""The page of the margins, in a real browser."""

import numpy as np
import pytest
from typer.testing import CliRunner

from hil.cli.app import app

MARGINS = ("gain up", "gain down", "phase")


@pytest.mark.slow
def test_each_margin_is_marked_on_its_curve_and_each_table_has_its_own_limit(visit, tmp_path):
    words = ["--set", "vehicle.servo.travel_deg=[0,10]", "--set", "controller.torque_observer=40"]
    done = CliRunner().invoke(app, ["margins", "hover", *words, "--out", str(tmp_path / "m.html")])
    assert done.exit_code == 1
    page = visit(tmp_path / "m.html")
    for number, needed in enumerate([(6.0, 6.0, 35.0), (3.0, 3.0, 17.5)]):
        page.locator(".controls button").nth(number).click()
        page.wait_for_selector("body[data-drawn]")
        assert page.evaluate("document.getElementById('plot-phases').layout.shapes[0].y0") == needed[2]
        failing = []
        for row in page.locator("table").nth(number).locator("tr:has(td)").all():
            axis, *cells = row.locator("td").all_inner_texts()[:4]
            failing += [
                cell for cell, limit in zip(cells, needed, strict=True) if cell != "-" and float(cell) < limit
            ]
            traces = page.evaluate(
                f"document.getElementById('plot-nichols-{axis.replace(' ', '-')}').data"
                ".map(t => [t.name, Array.from(t.x), Array.from(t.y)])"
            )
            assert max(traces[0][2]) == needed[0]
            marks = {name.rsplit(" ", 2)[0]: (x, y) for name, x, y in traces if name.startswith(MARGINS)}
            curves = [np.array([x, y]).T for name, x, y in traces[1:] if not name.startswith(MARGINS)]
            assert len(curves) <= len(marks)
            for margin, cell in zip(MARGINS, cells, strict=True):
                if cell != "-":
                    x, y = marks[margin]
                    assert np.hypot(x[1] - x[0], y[1] - y[0]) == pytest.approx(float(cell), abs=0.4)
                    assert min(distance_from(curve, (x[0], y[0])) for curve in curves) < 0.01
        assert page.locator("table").nth(number).locator(".failing").all_inner_texts() == failing
    assert page.locator(".failing").count()


def distance_from(curve, point):
    starts, steps = curve[:-1], np.diff(curve, axis=0)
    shares = np.clip(np.sum((point - starts) * steps, axis=1) / np.sum(steps**2, axis=1), 0.0, 1.0)
    return np.linalg.norm(starts + shares[:, None] * steps - point, axis=1).min()
