"""`python -m hil.identify`."""

from hil.cli.common import run_alone
from hil.cli.identify import identify

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(identify, "identify")
