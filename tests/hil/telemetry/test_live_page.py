"""The live page, in a real browser."""

import base64
import http.client
import json
import math
import re
import signal
from contextlib import closing

import numpy as np
import pytest

import gacore as ga
from hil import InputError, load_vehicle
from hil.controllers.signals import LoggedSignal
from hil.telemetry.feed import Level
from hil.telemetry.live_page.handle import LivePage
from hil.telemetry.live_page.history import FlightHistory
from tests.support.bench import hovering
from tests.support.commands import SHORT, background, summary_of, wait_for, wait_for_text

HOSTILE = 'PX4: <img src=x onerror="document.title=1"></script>'
WITHOUT_3D = """const contextOf = HTMLCanvasElement.prototype.getContext;
HTMLCanvasElement.prototype.getContext = function (kind, ...rest) {
  return kind.includes("webgl") ? null : contextOf.call(this, kind, ...rest);
};"""
"""As in a browser without WebGL. Drawing in 3-D takes most of a test's time, and test_watching.py has it."""


def request(url, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection(url.split("/")[2], timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


@pytest.mark.slow
def test_the_page_only_reads_answers_only_itself_and_shows_text_as_text(browser, stack):
    with closing(LivePage("<b>mine</b>", load_vehicle("tricopter"), 0)) as live:
        url = live.url
        with pytest.raises(InputError, match="--live-port: cannot listen"):
            LivePage("", load_vehicle("tiltquad"), int(url.split(":")[2][:-1]))
        live.sample(hovering(battery=0.57))
        live.message(1.0, Level.DEBUG, HOSTILE)
        news = "/news?samples=0&messages=0"
        wait_for(lambda: json.loads(request(url, news, Origin=url[:-1])[1])["messages"])
        assert [
            request(url, Host="localhost:9000")[0],
            request(url, Host="rebound.example")[0],
            request(url, news, Host="127.0.0.1.example")[0],
            request(url, news, Origin="http://other.example")[0],
            request(url, news, Origin="null")[0],
            request(url, "/../server.py")[0],
            request(url, news, "POST")[0],
        ] == [200, 403, 403, 403, 403, 404, 501]
        page = opened(browser, stack, url)
        assert page.locator("#messages td:last-child").inner_text() == HOSTILE
        assert page.locator("#battery").inner_text() == "57 %"
        assert page.locator("main img, h1 b").count() == 0
    page.wait_for_selector("#phase:has-text('the run has ended')")


def opened(browser, stack, url):
    page, faults = browser.new_page(), []
    page.context.add_init_script(WITHOUT_3D)
    page.on("pageerror", faults.append)
    stack.callback(lambda: faults and pytest.fail(f"the page threw {faults}"))
    page.set_default_timeout(120_000)
    page.goto(url)
    return page


def fly(live, first, last):
    """A sample for each tenth of a second. The trajectory starts at 10 s, and the nose is to be level."""
    level = ga.Reference()._replace(coordination=1.0)
    for tenth in range(round(10 * first), round(10 * last)):
        time, signals = tenth / 10, {"gain": LoggedSignal((1.0, 2.0), "N")}
        state = ga.State(attitude=ga.from_euler(0.0, 0.1, 0.0))
        live.sample(
            hovering(time=time, course_time=time - 10, estimate=state, reference=level, signals=signals)
        )
        if tenth % 50 == 0:  # or the socket would overflow
            wait_for(lambda time=time: (news_of(live)["last"] or {}).get("timestamp") == time)


def news_of(live):
    return json.loads(request(live.url, "/news?samples=1&messages=0")[1])


def plot_of(page, key, what):
    return page.evaluate(f"document.getElementById('plot-{key}').{what}")


def shows_time(page, text):
    page.wait_for_function(
        f"Math.abs(document.getElementById('plot-attitude')?.data?.[0]?.x.at(-1) - {text}) < 0.01"
    )
    assert page.locator("#time").inner_text() == f"{text} s"


@pytest.mark.slow
def test_a_late_page_has_the_whole_flight_keeps_its_view_and_outlasts_a_lost_request(browser, stack):
    live = stack.enter_context(closing(LivePage("pose", load_vehicle("arm-tilts"), 0)))
    fly(live, 0, 400)
    page = opened(browser, stack, live.url)
    page.wait_for_selector("body[data-drawn]")
    assert plot_of(page, "attitude", "layout.xaxis.range") == pytest.approx([-10.0, 389.9], abs=0.01)
    assert plot_of(page, "attitude", "data[0].x[0]") == -10.0
    assert page.locator("#attitude").inner_text() == "5.7 deg"
    assert plot_of(page, "attitude-error", "data[0].y.at(-1)") == pytest.approx(math.degrees(0.1), abs=0.01)
    assert plot_of(page, "signal-gain", "data.map(line => [line.name, line.y[0]])") == [
        ["gain[0]", 1],
        ["gain[1]", 2],
    ]
    assert plot_of(page, "signal-gain", "layout.yaxis.title.text") == "N"

    plot = page.locator("#plot-attitude")
    plot.scroll_into_view_if_needed()
    plot.locator(".legendtoggle").first.click()
    page.wait_for_function("document.getElementById('plot-attitude').data[0].visible === 'legendonly'")
    area = plot.locator(".nsewdrag").bounding_box()
    page.mouse.move(area["x"] + 0.25 * area["width"], area["y"] + 0.2 * area["height"])
    page.mouse.down()
    page.mouse.move(area["x"] + 0.5 * area["width"], area["y"] + 0.8 * area["height"], steps=3)
    page.mouse.up()
    page.wait_for_function("document.getElementById('plot-rates').layout.xaxis.range[0] > 0")
    zoomed = [plot_of(page, "attitude", f"layout.{axis}axis.range") for axis in "xy"]
    assert zoomed[0] == pytest.approx([90.0, 190.0], abs=3.0)

    page.route("**/news*", lambda route: route.abort())
    page.wait_for_selector("#phase:has-text('connection lost')")
    fly(live, 400, 402)
    page.unroute("**/news*")
    shows_time(page, "391.9")
    assert page.locator("#phase").inner_text() == "lead in"
    assert [plot_of(page, "attitude", f"layout.{axis}axis.range") for axis in "xy"] == zoomed
    assert plot_of(page, "attitude", "data[0].visible") == "legendonly"


@pytest.mark.slow
def test_at_the_end_it_has_the_outcome_its_reason_the_figures_and_the_report(browser, stack, tmp_path):
    output, folder = tmp_path / "out", tmp_path / "run"
    words = [
        *SHORT,
        "--set",
        "limits.rms_error=1e-6",
        "--live",
        "--speed",
        "max",
        "--report",
        "--out",
        folder,
    ]
    runner = stack.enter_context(background("run", *words, output=output))
    wait_for_text(output, "watch the flight at", runner, 280)
    runner.send_signal(signal.SIGSTOP)  # or so short a flight would be over before the page is open
    page = opened(browser, stack, re.findall(r"http://127\.0\.0\.1:\d+/", output.read_text())[0])
    runner.send_signal(signal.SIGCONT)
    assert runner.wait(280) == 1
    page.wait_for_selector("body[data-ended]")
    summary, card = summary_of(folder), page.locator(".verdict.bad").inner_text()
    assert page.locator("#phase").inner_text() == "limits-missed"
    assert (summary["reason"] in card, f"{summary['rms_error_m']:.3f} m" in card) == (True, True)
    assert page.locator("#plot-attitude-error").count() == 0
    with page.expect_popup() as report:
        page.get_by_role("link", name="Open the report").click()
    assert report.value.locator(".outcome").inner_text(timeout=120_000) == "limits-missed"


def test_a_long_flight_is_thinned_with_its_peaks_and_the_shake_is_that_of_the_quick_part():
    flight = FlightHistory(has_hinges=False)
    for index, time in enumerate(np.arange(4000) / 50):
        rates = {
            "p": 2.0 * math.sin(time),
            "q": 0.4 * math.sin(math.tau * 6 * time),
            "r": 9.0 * (index == 77),
        }
        flight.take({"sample": {"timestamp": time, "estimate": rates}, "phase": "tracking"})

    def yaw_rates(had):
        return np.frombuffer(base64.b64decode(flight.news(had, 0)["lines"][2]["y"]["bdata"]), "<f4")

    assert flight.news(3990, 0)["shake"] == pytest.approx(0.4 / 2**0.5, rel=0.1)
    assert (len(yaw_rates(3990)), len(yaw_rates(4000))) == (10, 0)
    assert (len(yaw_rates(0)) < 2600, yaw_rates(0).max()) == (True, 9.0)
