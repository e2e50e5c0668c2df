"""One HTML file that needs nothing else: plotly.js, our script and style, and the data."""

import base64
import html
import importlib.util
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.files import whole_file

_HERE = Path(__file__).parent
VEHICLE_SCRIPT = _HERE / "vehicle.js"
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><link rel="icon" href="data:,"><style>{style}</style></head>
<body><noscript>This report draws itself with JavaScript.</noscript><main id="page"></main>
<script id="data" type="application/json">{data}</script>
<script>{plotly}</script>
<script>{script}</script>
</body></html>
"""


def packed(values: ArrayLike) -> dict[str, str]:
    """An array in plotly's binary form, at a third of the size of its digits."""
    with np.errstate(over="ignore"):
        return {"dtype": "f4", "bdata": base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()}


def page_text(title: str, scripts: Sequence[Path], data: dict[str, Any]) -> str:
    plotly = importlib.util.find_spec("plotly")  # importing it would take longer than all the rest
    assert plotly is not None
    return _PAGE.format(
        title=html.escape(title),
        style=(_HERE / "page.css").read_text(encoding="utf-8"),
        data=json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        plotly=(Path(plotly.origin or "").parent / "package_data" / "plotly.min.js").read_text(
            encoding="utf-8"
        ),
        script="".join(script.read_text(encoding="utf-8") for script in (_HERE / "page.js", *scripts)),
    )


def write_page(path: Path, title: str, scripts: Sequence[Path], data: dict[str, Any]) -> None:
    text = page_text(title, scripts, data)
    with whole_file(path, binary=True, replace=True) as file:
        file.write(text.encode(errors="replace"))
