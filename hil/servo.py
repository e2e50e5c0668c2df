"""`python -m hil.servo`."""

from hil.cli.servo import app

__all__: list[str] = []

if __name__ == "__main__":
    app(prog_name="python -m hil.servo")
