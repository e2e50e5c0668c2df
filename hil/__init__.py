"""A hardware-in-the-loop bridge that flies `gacore` controllers on PX4.

The names in `__all__` are the public ones. They load on first use, which keeps the commands quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hil.errors import AutopilotError, HilError, InputError
from hil.options import RunMode, RunOptions, TorquePath
from hil.setpoints import LiveSetpoint, LiveSource, LiveState
from hil.version import VERSION

if TYPE_CHECKING:
    from hil.runner.flight import fly, fly_async
    from hil.scenario import Scenario, Vehicle, load_scenario, load_vehicle
    from hil.telemetry.summary import Outcome, Summary

__all__ = [
    "AutopilotError", "HilError", "InputError", "LiveSetpoint", "LiveSource", "LiveState", "Outcome",
    "RunMode", "RunOptions", "Scenario", "Summary", "TorquePath", "Vehicle", "fly", "fly_async",
    "load_scenario", "load_vehicle",
]  # fmt: skip

__version__ = VERSION

_HOMES = {
    "hil.runner.flight": ("fly", "fly_async"),
    "hil.scenario": ("Scenario", "Vehicle", "load_scenario", "load_vehicle"),
    "hil.telemetry.summary": ("Outcome", "Summary"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(home), name)
    raise AttributeError(f"module 'hil' has no attribute {name!r}")
