"""What the commands say of the computer, and do on one that lacks things."""

import os
import re
import subprocess
import sys

import pytest

import hil as package
from tests.support.commands import SHORT, Log, hil, summary_of

WITHOUT = """
import runpy, sys
sys.modules.update(dict.fromkeys({}))
runpy.run_module("hil", run_name="__main__")
"""


def test_the_version_is_printed_and_logged(rose_run):
    assert hil("", "--version").stdout == f"ga-hil {package.__version__}\n"
    assert Log(rose_run[0]).ulog.msg_info_dict["hil_version"] == package.__version__


def test_the_doctor_finds_a_build_and_a_cache_that_cannot_be_written(tmp_path):
    for part in ("bin", "etc"):
        (tmp_path / part).mkdir()
    (tmp_path / "bin" / "px4").touch()
    done = hil("", "doctor", "--px4", tmp_path, env={"NUMBA_CACHE_DIR": str(tmp_path / "bin" / "px4" / "no")})
    assert (done.returncode, f"ok      PX4 builds: {tmp_path}" in done.stdout) == (0, True)
    assert all(
        text in done.stdout for text in ("warning compile cache", "real-time priority", "timer", "serial")
    )


@pytest.mark.slow
def test_a_flight_needs_no_plotting_cluster_or_ground_package(tmp_path):
    def without(*arguments):
        script = WITHOUT.format(
            ["matplotlib", "plotly", "pyulog", "mavsdk", "dask", "distributed", "aiomqtt"]
        )
        return subprocess.run(
            [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True
        )

    done = without("run", *SHORT[:-1], "--out", tmp_path)
    assert (done.returncode, "no report" in done.stderr, summary_of(tmp_path)["landed"]) == (0, True, True)
    done = without("report", tmp_path)
    assert (done.returncode, done.stderr.startswith("error: this needs the Python package")) == (2, True)


def test_a_mode_that_needs_linux_says_so(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    package.RunOptions().check()
    with pytest.raises(package.InputError, match="the mode sitl needs Linux"):
        package.RunOptions(mode=package.RunMode.SITL).check()


@pytest.mark.slow
def test_the_doctor_finds_a_damaged_kernel(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    script = "import gacore.jit, gacore.limits; gacore.jit.Kernel(gacore.limits.clamp).bind(1.0, 0.0, 2.0)"
    subprocess.run([sys.executable, "-c", script], env=os.environ | cache, check=True)
    assert not re.search("warning +compile cache", hil("", "doctor", env=cache).stdout)
    next(tmp_path.rglob("*.nbc")).write_bytes(b"")
    assert re.search("warning +compile cache.*1 are damaged", hil("", "doctor", env=cache).stdout)
