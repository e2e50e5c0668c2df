"""`python -m hil.sweep`: fly a campaign."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common


@common.reporting_errors
def sweep(
    campaign: Annotated[str, typer.Argument(metavar="CAMPAIGN", help="A TOML file or a shipped name.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: under runs/, named by its content.")
    ] = None,
    workers: common.WorkersOption = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    sitl: common.SitlOption = False,
    direct: common.DirectOption = False,
    px4: common.Px4Option = None,
) -> int:
    """Fly every case of a campaign and report on them. The same command resumes an interrupted one.

    Exit status: 0 if the pass rate is met, 1 if not or if interrupted, 2 bad input, 3 no PX4.
    """
    from hil.campaign.sweep import run_campaign

    mode = common.one_mode(sitl=sitl, direct=direct)
    summary, folder = run_campaign(
        campaign, out=out, workers=workers, scheduler=scheduler, mode=mode, px4=px4
    )
    rate, needed, (low, high) = summary["pass_rate"], summary["min_pass_rate"], summary["pass_rate_interval"]
    outcomes = ", ".join(f"{count} {name}" for name, count in summary["outcomes"].items())
    typer.echo(f"{'passed' if summary['passed'] else 'failed'}: {summary['campaign']}, {outcomes}")
    typer.echo(f"  pass rate: {rate:.1%} (95 % interval {low:.1%} to {high:.1%}), {needed:.1%} needed")
    if (median := summary["median_rms_error_m"]) is not None:
        typer.echo(f"  RMS error: median {median:.3f} m, 95th percentile {summary['p95_rms_error_m']:.3f} m")
    if (shake := summary["worst_shake_rad_s"]) is not None:
        typer.echo(f"  shake:     {shake:.2f} rad/s at worst")
    for warning in summary["warnings"]:
        typer.echo(f"  warning:   {warning}")
    typer.echo(f"  files:     {folder}")
    return 0 if summary["passed"] else 1
