"""`python -m hil.params`."""

from hil.cli.params import app

__all__: list[str] = []

if __name__ == "__main__":
    app(prog_name="python -m hil.params")
