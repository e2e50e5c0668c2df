"""`python -m hil.sweep`."""

from hil.cli.common import run_alone
from hil.cli.sweep import sweep

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(sweep, "sweep")
