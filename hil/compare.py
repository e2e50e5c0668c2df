"""`python -m hil.compare`."""

from hil.cli.common import run_alone
from hil.cli.compare import compare

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(compare, "compare")
