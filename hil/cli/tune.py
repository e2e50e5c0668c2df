"""`python -m hil.tune`: gains for a vehicle, of a built-in law or of a plug-in."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli import common
from hil.errors import InputError


@common.reporting_errors
def tune(
    vehicle: Annotated[
        str | None,
        typer.Argument(metavar="[VEHICLE]", help="A file, or a shipped name. Default: the scenario's."),
    ] = None,
    delay_margin: Annotated[
        float, typer.Option(metavar="SECONDS", help="The added delay on the link that the gains must bear.")
    ] = 0.08,
    gain_margin: Annotated[float, typer.Option(metavar="DB", help="The gain margin to keep.")] = 6.0,
    phase_margin: Annotated[float, typer.Option(metavar="DEG", help="The phase margin to keep.")] = 35.0,
    scenario: Annotated[
        str, typer.Option(metavar="NAME", help="The flight whose error is made least.")
    ] = "circle",
    controller: Annotated[
        str | None, typer.Option(metavar="NAME", help="ga, paper, se3, package.module:Name or file.py:Name.")
    ] = None,
    seed: common.SeedOption = None,
    settings: common.SetOption = None,
    generations: Annotated[int, typer.Option(min=1, max=1000, metavar="N", help="Of the search.")] = 12,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the whole scenario with the gains.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]",
            help="A plug-in's, to search. Repeat for more. Default: all numbers, within a factor of 10.",
        ),
    ] = None,
) -> int:
    """Search in direct mode for gains that keep the margins, and check them on other seeds.

    The margins hold at every tilt and over the vehicle's uncertainty. Exit status 1 if none were found.
    """
    import tomli_w

    from hil.campaign import tuning
    from hil.files import write_new
    from hil.scenario.loading import as_toml
    from hil.scenario.plugins import seen_from
    from hil.telemetry.progress import progress_bar

    loaded = common.scenario_from(scenario, settings, controller, seed, vehicle)
    if out and out.exists():
        raise InputError(f"{out} exists, and nothing is overwritten")
    if out and not out.parent.is_dir():
        raise InputError(f"--out: there is no folder {out.parent}")
    wanted = tuning.WantedMargins(gain_margin, phase_margin, delay_margin)
    with progress_bar("generations", generations) as show:
        tuned = tuning.tune(loaded, wanted, generations, show, option or ())
    first, *_, last = tuning.CHECK_SEEDS
    typer.echo(f"# {scenario} on seeds {first} to {last}, which the search did not use")
    for name, trial in (("before:", tuned.before), ("after:", tuned.after)):
        errors, shake, (gain, phase, delay), failure = trial
        mean, worst = sum(errors) / len(errors), max(errors)
        typer.echo(
            f"# {name:7} RMS error {mean:.4f} m, worst {worst:.4f} m; margin {delay * 1e3:.0f} ms, "
            f"{gain:.1f} dB, {phase:.0f} deg; shake {shake:.2f} rad/s"
            + (f"; {' '.join(failure.split())}" if failure else "")
        )
    if not tuned.after.keeps(wanted):
        typer.echo(
            f"no gains were found that fly this and bear {delay_margin * 1e3:.0f} ms, "
            f"with {gain_margin:g} dB and {phase_margin:g} deg; ask for less",
            err=True,
        )
        return 1
    if not tuned.can_be_relieved:
        typer.echo("no gains were found on which `ga` could take over from this controller", err=True)
        return 1
    table = tuned.scenario.controller
    found = table.model_dump(mode="json", include=tuned.keys, exclude_none=True)
    typer.echo(tomli_w.dumps({"controller": found}), nl=False)
    if out:
        table = table.model_copy(update={"name": seen_from(out.parent, table.name)})
        write_new(out, as_toml(tuned.scenario.model_copy(update={"controller": table})))
    return 0
