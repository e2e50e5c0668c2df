"""`python -m hil.logs`: the autopilot's own ULogs."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError

app = common.new_app("List and fetch the autopilot's own ULogs.")


@app.command("list")
@common.reporting_errors
def list_logs(
    url: common.UrlArgument, baud: common.BaudOption = common.DEFAULT_BAUD, system: common.SystemOption = None
) -> None:
    """Show the number, date and size of each."""
    import asyncio

    from hil.ground.connection import connected
    from hil.ground.log_download import entries
    from hil.px4.endpoints import parse_endpoint

    async def show() -> None:
        async with connected(parse_endpoint(url, baud), system) as autopilot:
            for entry in await entries(autopilot):
                typer.echo(f"{entry.id:4}  {entry.date}  {entry.size_bytes / 1e6:.1f} MB")

    asyncio.run(show())


@app.command()
@common.reporting_errors
def pull(
    url: common.UrlArgument,
    number: Annotated[int | None, typer.Option("--id", help="From `list`. Default: the newest.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR")] = Path(),
    baud: common.BaudOption = common.DEFAULT_BAUD,
    system: common.SystemOption = None,
) -> None:
    """Fetch one from a disarmed vehicle, and print where it went."""
    import asyncio

    from hil.ground.connection import connected
    from hil.ground.log_download import download, entries
    from hil.px4.endpoints import parse_endpoint
    from hil.telemetry.progress import progress_bar

    async def fetch() -> Path:
        async with connected(parse_endpoint(url, baud), system) as autopilot:
            chosen = [entry for entry in await entries(autopilot) if number in (None, entry.id)]
            if not chosen:
                raise InputError(f"there is no log {number}; `python -m hil.logs list` names them")
            with progress_bar("percent", 100) as show:
                return await download(autopilot, chosen[-1], out, lambda share: show(round(100 * share)))

    typer.echo(asyncio.run(fetch()))
