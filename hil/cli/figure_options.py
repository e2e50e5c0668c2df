"""The options that choose what a figure shows, and its size."""

from enum import StrEnum
from typing import Annotated

import typer


class Format(StrEnum):
    """The file format of a figure."""

    PDF = "pdf"
    SVG = "svg"
    PNG = "png"


PlotOption = Annotated[
    list[str] | None,
    typer.Option(
        "--plot",
        metavar="PLOT[:LINE,...][=LABEL]",
        help="A figure: a plot of the report, or a signal that a controller logs. Repeat for more.",
    ),
]
SpanOption = Annotated[
    str | None, typer.Option(metavar="START:END", help="Of the figures, in seconds of the trajectory.")
]
WidthOption = Annotated[float, typer.Option(min=40.0, max=500.0, metavar="MM", help="Of a figure.")]
HeightOption = Annotated[
    float | None, typer.Option(min=25.0, max=500.0, metavar="MM", help="Default: as its axes need.")
]
FormatOption = Annotated[Format, typer.Option("--format", help="Of the figures.")]
