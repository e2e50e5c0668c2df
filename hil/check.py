"""`python -m hil.check`."""

from hil.cli.check import check
from hil.cli.common import run_alone

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(check, "check")
