"""The parent from which commands under test are forked. It has imported and loaded what most of them need.

That saves each of them some two seconds, and each still has a process of its own.
"""

import gc
import os
import runpy
import sys

import hil.cli.app
import hil.runner.flight
import hil.telemetry.report.flight_report  # noqa: F401
from tests.support.bench import Bench, scenario


def run_command(module, arguments, folder, environment, output, errors):
    """Do as `python -m MODULE ARGUMENTS >output 2>errors` would in that folder."""
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in ((1, output), (2, errors)):
        with open(path, "a") as file:
            os.dup2(file.fileno(), descriptor)
    sys.argv = [module, *arguments]
    sys.path.insert(0, folder)
    sys.modules.pop(module if module != "hil" else "hil.__main__", None)
    runpy.run_module(module, run_name="__main__")


Bench(scenario())
gc.freeze()
