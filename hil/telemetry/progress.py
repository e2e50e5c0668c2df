"""A progress bar for long jobs, or a line for each tenth where the output is not a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn


@contextmanager
def progress_bar(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a progress bar. Gives a function that takes the number done."""
    console, tenths = Console(file=sys.stderr), 0

    def show_lines(done: int) -> None:
        nonlocal tenths
        if done * 10 // max(total, 1) > tenths:
            tenths = done * 10 // max(total, 1)
            print(f"{done} of {total} {unit}", file=sys.stderr, flush=True)

    if not console.is_terminal:
        yield show_lines
        return
    columns = BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)
