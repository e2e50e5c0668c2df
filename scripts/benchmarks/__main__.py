"""Measures each figure of docs/speed.md beside its reference, in the same run."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from scripts.benchmarks import batch, campaign, commands, latency, lockstep, mathematics

PARTS = {
    "sitl": lockstep.against_the_ceiling,
    "direct": mathematics.against_rotorpy,
    "batch": batch.against_crazyflow,
    "vehicles": batch.by_vehicle,
    "scaling": batch.scaling,
    "campaign": campaign.against_the_release,
    "latency": latency.against_an_echo,
    "gyro": latency.of_the_gyro,
    "page": latency.with_the_live_page,
    "ros2": latency.with_a_ros2_planner,
    "start": commands.start_up,
    "memory": commands.memory,
    "sweep": commands.campaigns,
}


def processor_ticks() -> list[int]:
    """Linux's counts by use. The last is of those stolen by a host."""
    return [int(count) for count in Path("/proc/stat").read_text().split()[1:9]]


parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; default: all")
parser.add_argument("--pairs", type=int, default=5, help="of PX4 runs")
parser.add_argument(
    "--seconds", type=float, default=600.0, help="of the flights for latency, gyro, page, ros2"
)
for reference in ("rotorpy", "crazyflow"):
    parser.add_argument(
        f"--{reference}",
        default=sys.executable,
        metavar="PYTHON",
        help=f"an interpreter that has {reference}",
    )
options = parser.parse_args()
if unknown := set(options.parts) - PARTS.keys():
    parser.error(f"no part {min(unknown)}")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
for name in options.parts or PARTS:
    before = processor_ticks()
    with tempfile.TemporaryDirectory() as scratch:
        for line in PARTS[name](options, Path(scratch)):
            print(f"{name}: {line}", flush=True)
    ticks = [now - then for now, then in zip(processor_ticks(), before, strict=True)]
    if ticks[-1]:
        print(f"{name}: the virtual machine's host took {ticks[-1] / sum(ticks):.1%} of the cores' time")
