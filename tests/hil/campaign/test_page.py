"""A campaign's report, in a real browser."""

import subprocess

import pytest

from tests.support.commands import ROOT, hil


@pytest.mark.slow
def test_crashes_come_first_with_a_plot_of_their_cause_and_commands_that_need_no_environment(visit, tmp_path):
    hil("sweep", ROOT / "tests" / "data" / "campaigns" / "crashes.toml", "--out", tmp_path / "all")
    page = visit(tmp_path / "all" / "report.html")
    assert page.locator("td:nth-child(2)").all_inner_texts() == ["crashed"] * 6 + ["aborted"] * 4
    first = page.locator(".plot").first
    assert first.locator(".xtitle").text_content() == "height"
    assert first.evaluate("plot => plot.data.map(t => [t.name, [...new Set(t.x)]])") == [
        ["crashed", [0.5]],
        ["aborted", [8, 6]],
    ]
    command = f"PATH=/usr/bin:/bin; unset VIRTUAL_ENV PYTHONPATH; {page.locator('code').first.inner_text()}"
    again = subprocess.run(
        f"{command} --no-report", shell=True, cwd=tmp_path, capture_output=True, text=True, timeout=280
    )
    assert again.stdout.startswith("crashed")
