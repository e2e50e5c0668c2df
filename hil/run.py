"""`python -m hil.run`."""

from hil.cli.common import run_alone
from hil.cli.run import run

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(run, "run")
