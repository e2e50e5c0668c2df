"""`python -m hil.tune`."""

from hil.cli.common import run_alone
from hil.cli.tune import tune

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(tune, "tune")
