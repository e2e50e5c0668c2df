"""`python -m hil.logs`."""

from hil.cli.logs import app

__all__: list[str] = []

if __name__ == "__main__":
    app(prog_name="python -m hil.logs")
