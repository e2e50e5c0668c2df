import errno
import io
import json
import os
import shutil
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from hil.telemetry import disk
from hil.telemetry.feed import Feed
from hil.telemetry.flight_log import TOPIC_NAMES, FlightLog
from hil.telemetry.phase import Phase
from hil.telemetry.score import Score
from hil.telemetry.shake import ShakeRules
from tests.support.bench import Bench, scenario
from tests.support.commands import Log, summary_of

FOXGLOVE = """
const { ULog, MessageType } = await import("@foxglove/ulog");
const { FileReader } = await import("@foxglove/ulog/node.js");
const log = new ULog(new FileReader(process.argv[1]));
await log.open();
const counts = {};
for await (const message of log.readMessages()) {
  const name = message.type === MessageType.Data && log.subscriptions.get(message.msgId).name;
  if (name) counts[name] = (counts[name] ?? 0) + 1;
}
console.log(JSON.stringify(counts));
"""


@pytest.fixture(scope="module")
def snapshot():
    return Bench(scenario()).run_to(Phase.TRACKING).run_for(0.1).notes.samples[-1]


TILTQUADS_TOPICS = set(TOPIC_NAMES) - {
    "hinge_status",
    "rotor_force",
    "trajectory_setpoint",
    "wanted_attitude",
}


def test_the_log_holds_every_topic_and_what_the_run_was(rose_run):
    folder, _ = rose_run
    log = Log(folder).ulog
    assert sorted(data.name for data in log.data_list) == sorted(TILTQUADS_TOPICS)
    assert all(
        data.field_data[0].field_name == "timestamp"
        and (np.diff(data.data["timestamp"].astype(int)) > 0).all()
        for data in log.data_list
    )
    assert "".join(log.msg_info_multiple_dict["scenario"][0]) == (folder / "scenario.toml").read_text()
    assert json.loads("".join(log.msg_info_multiple_dict["summary"][0])) == summary_of(folder)
    assert (log.msg_info_dict["hil_seed"], log.initial_parameters["CA_ROTOR_COUNT"]) == ("1", 5)
    assert (log.file_corruption, log.dropouts, log.changed_parameters) == (False, [], [])


def test_pyulogs_commands_read_it_without_a_warning(rose_run, tmp_path):
    for tool, *arguments in (["ulog_info"], ["ulog2csv", "-o", tmp_path]):
        done = subprocess.run(
            [Path(sys.executable).with_name(tool), *arguments, rose_run[0] / "flight.ulg"],
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert not any(word in done.stdout.lower() for word in ("warning", "corrupt", "error:"))
    assert len(list(tmp_path.iterdir())) == len(TILTQUADS_TOPICS)


def test_foxglove_reads_the_same_messages(rose_run):
    modules = Path(sys.prefix) / "node"
    if not (shutil.which("node") and (modules / "node_modules" / "@foxglove" / "ulog").is_dir()):
        pytest.skip("no second ULog reader: npm install --prefix .venv/node @foxglove/ulog")
    done = subprocess.run(
        ["node", "--input-type=module", "-e", FOXGLOVE, rose_run[0] / "flight.ulg"],
        cwd=modules,
        capture_output=True,
        text=True,
    )
    assert done.stderr == ""
    assert json.loads(done.stdout) == {
        data.name: len(data.data["timestamp"]) for data in Log(rose_run[0]).ulog.data_list
    }


class TroubledDisk(io.FileIO):
    def __init__(self, path):
        super().__init__(path, "wb")
        self.room, self.running, self.writes = None, threading.Event(), threading.Semaphore(0)
        self.running.set()

    def write(self, data):
        self.running.wait(60)
        self.writes.release()
        if self.room == 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written = super().write(data[: self.room])
        self.room = self.room and self.room - written
        return written


@pytest.mark.parametrize("trouble", ["No space left", "does not keep up"])
def test_a_full_or_stalled_disk_costs_a_marked_gap_and_no_more(tmp_path, snapshot, monkeypatch, trouble):
    if trouble == "does not keep up":
        monkeypatch.setattr(disk, "MOST_QUEUED", 200_000)
    file, warnings = TroubledDisk(tmp_path / "flight.ulg"), []
    log = FlightLog(file, {}, "", lambda _, text: warnings.append(text))
    log.begin(0.0, {}, "none")

    def fly(start, end, patient):
        for index in range(start * 50, end * 50):
            log.sample(snapshot._replace(time=index / 50))
            if patient and index % 13 == 0:
                file.writes.acquire(timeout=0.05)

    fly(0, 5, patient=True)
    while file.writes.acquire(timeout=0.2):
        pass
    if trouble == "No space left":
        file.room = 1000
    else:
        file.running.clear()
    fly(5, 25, patient=file.running.is_set())
    file.room = None
    file.running.set()
    while file.writes.acquire(timeout=0.2):
        pass
    fly(25, 30, patient=True)
    log.close()

    read = Log(tmp_path)
    gaps = np.diff(read.time("tilt_status"))
    assert not read.ulog.file_corruption
    assert read.time("tilt_status")[-1] == pytest.approx(29.98)
    assert 10 < log.lost == pytest.approx(sum(gap.duration for gap in read.ulog.dropouts) / 1e3, abs=0.01)
    assert log.lost == pytest.approx(gaps[gaps > 0.03].sum(), abs=0.1)
    assert [trouble in warning for warning in warnings] == [True]


def test_memory_stays_flat_over_an_hour(snapshot):
    log = FlightLog(io.FileIO(os.devnull, "wb"), {}, "", lambda *_: None)
    feed, held = Feed(log, Score(ShakeRules())), []
    tracemalloc.start()
    for index in range(3600):
        feed.sample(snapshot._replace(time=float(index), course_time=float(index)))
        if index % 600 == 0:
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    log.close()
    assert max(held) < 400_000
