"""`python -m hil.plant`."""

from hil.cli.common import run_alone
from hil.cli.plant import plant

__all__: list[str] = []

if __name__ == "__main__":
    run_alone(plant, "plant")
