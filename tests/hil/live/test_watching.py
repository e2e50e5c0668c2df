"""One flight as a user has it: a MAVSDK script flies, while a browser and PlotJuggler watch."""

import http.client
import json
import re
import socket
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from hil import InputError, load_vehicle
from hil.telemetry.feed import Level
from hil.telemetry.live_page.handle import LivePage
from hil.telemetry.live_page.server import RecentFlight
from tests.support.bench import hovering
from tests.support.commands import ROOT, Log, background, settings, summary_of, wait_for, wait_for_text
from tests.support.planner import free_port

HOSTILE = 'PX4: <img src=x onerror="document.title=1"></script>'


def request(url, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection(url.split("/")[2], timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()


@pytest.mark.slow
def test_a_mavsdk_script_flies_a_square_while_the_page_and_plotjuggler_show_it(browser, stack, tmp_path):
    juggler = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
    juggler.bind(("127.0.0.1", 0))
    juggler.settimeout(60)
    port, output, folder = free_port(), tmp_path / "out", tmp_path / "run"
    arguments = [
        *("--reference", f"udp://127.0.0.1:{port}", "--live", "--no-report", "--out", folder),
        *("--plotjuggler", "--plotjuggler-address", juggler.getsockname()[1]),
        *settings(
            "tilt.angle_deg=30", "live.wait=600", "live.timeout=5", "px4.parameters.MPC_LAND_SPEED=1.3"
        ),
    ]
    runner = stack.enter_context(background("run", *arguments, output=output))
    wait_for_text(output, "ready: hovering", runner, 280)
    assert {"timestamp", "estimate", "motors", "hinges"} <= json.loads(juggler.recv(65536)).keys()
    [url] = re.findall(r"http://127\.0\.0\.1:\d+/", output.read_text())
    stuck = stack.enter_context(socket.create_connection(("127.0.0.1", int(url.split(":")[2][:-1]))))
    stuck.sendall(b"GET / HTTP/1.0\r\nHost: localhost\r\n\r\n")  # and it never reads

    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on(
        "request", lambda asked: asked.url.startswith((url, "data:", "blob:")) or faults.append(asked.url)
    )
    page.set_default_timeout(120_000)
    page.goto(url)
    page.wait_for_function("document.getElementById('plot-tilt').data?.[0]?.y.at(-1) > 29.9")
    page.wait_for_selector("body[data-drawn]")
    assert page.locator("#phase").inner_text() == "lead in"
    assert "ready: hovering" in page.locator("#messages").inner_text()
    assert float(page.locator("#shake").inner_text().split()[0]) < 0.2
    drawn = page.evaluate("document.getElementById('plot-path').data.map(t => [t.name, [t.x, t.y, t.z]])")
    nose, thrust = (
        np.diff(np.array(dict(drawn)[name], float)[:, :2])[:, 0] for name in ("arms", "rotor thrust")
    )
    # In a hover with 30 degrees of tilt the rotors push straight up, and the nose is raised by as much.
    assert thrust / np.linalg.norm(thrust) == pytest.approx([0, 0, 1], abs=0.04)
    assert nose / np.linalg.norm(nose) == pytest.approx([0, 0.75**0.5, 0.5], abs=0.04)
    page.close()
    assert not faults

    script = [sys.executable, ROOT / "examples" / "mavsdk_square.py", f"udpout://127.0.0.1:{port}"]
    assert "landed" in subprocess.run(script, capture_output=True, text=True, timeout=240, check=True).stdout
    assert (runner.wait(60), summary_of(folder)["landed"]) == (0, True)
    path = np.column_stack([Log(folder).get("vehicle_local_position_groundtruth", axis) for axis in "xyz"])
    for corner in ((3, 0, -3), (3, 3, -3), (0, 3, -3)):
        assert np.linalg.norm(path - corner, axis=1).min() < 0.21


@pytest.mark.slow
def test_the_page_only_reads_answers_only_itself_and_shows_text_as_text(browser):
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
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.goto(url)
        assert page.locator("#messages td:last-child").inner_text() == HOSTILE
        assert page.locator("#battery").inner_text() == "57 %"
        assert page.locator("main img, h1 b").count() == 0
    page.wait_for_selector("#phase:has-text('the run has ended')")


def test_the_pages_shake_is_that_of_the_quick_part():
    flight = RecentFlight()
    for time in np.arange(4000) / 50:
        rates = {"p": 2.0 * np.sin(time), "q": 0.4 * np.sin(2 * np.pi * 6 * time), "r": 0.0}
        flight.take({"sample": {"timestamp": time, "estimate": rates}, "phase": "tracking"})
    news = flight.news(3990, 0)
    assert news["shake"] == pytest.approx(0.4 / 2**0.5, rel=0.1)
    assert (len(news["samples"]), len(flight.news(0, 0)["samples"])) == (10, 3000)
