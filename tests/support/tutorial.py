"""Follows docs/tutorial.md as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support.commands import ROOT, summary_of

_STEP = re.compile(r"(?:Save this as `([^`]+)`[^\n]*\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def follow_tutorial(folder, sitl):
    """All but the installation, which scripts/check-install covers. Returns the flights' summaries."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for file, language, text in _STEP.findall((ROOT / "docs" / "tutorial.md").read_text()):
        if file:
            (folder / file).write_text(text)
        elif language == "sh":
            brief = text.replace("--seeds 1-3", "--seeds 1")
            script = ["sh", "-ec", brief if sitl else brief.replace(" --sitl", "")]
            done = subprocess.run(
                script, cwd=folder, env=environment, capture_output=True, text=True, timeout=280
            )
            assert done.returncode == 0, done.stdout + done.stderr
    assert (folder / "runs" / "both.html").exists()
    assert (folder / "runs" / "table" / "table.tex").read_text().count(" & 1/1 ") == 3
    assert (folder / "runs" / "table" / "figures" / "signal-feedback.pdf").exists()
    return [summary_of(folder / "runs" / name) for name in ("first", "ga", "pd")]
