"""`python -m hil.report`."""

from hil.cli.common import run_alone
from hil.cli.report import report

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(report, "report")
