"""One flight as a user has it: a MAVSDK script flies, while a browser and PlotJuggler watch."""

import json
import re
import socket
import subprocess
import sys

import numpy as np
import pytest

from tests.support.commands import ROOT, Log, background, settings, summary_of, wait_for_text
from tests.support.planner import free_port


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
    page.wait_for_function("document.getElementById('plot-tilt')?.data?.[0]?.y.at(-1) > 29.9")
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
