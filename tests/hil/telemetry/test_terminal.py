import io
import re

from rich.console import Console

from hil.telemetry.phase import Phase
from hil.telemetry.terminal import Terminal
from tests.support.bench import Bench, scenario


def test_the_speed_is_shown_only_once_it_is_known():
    snapshot = Bench(scenario()).run_to(Phase.TAKEOFF).notes.samples[-1]

    def status_at(time):
        screen = io.StringIO()
        terminal = Terminal(10.0, Console(file=screen, width=200))
        terminal.sample(snapshot._replace(time=time, phase=Phase.TRACKING))
        terminal.close()
        return screen.getvalue().strip()

    assert re.search(r"% lost(  0\.0x)?$", status_at(0.0))
    assert re.search(r"% lost  [\d.]+x$", status_at(2.0))
