"""`hil doctor`: what this computer has, and what it lacks."""

import typer

from hil.cli import common


@common.reporting_errors
def doctor(px4: common.Px4Option = None) -> None:
    """Print what a bug report needs, and what is missing for each mode."""
    from hil.runner.computer import inspect_computer

    for check in inspect_computer(px4):
        typer.echo(check)
