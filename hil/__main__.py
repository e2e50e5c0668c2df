"""The `hil` command: every entry point as a subcommand."""

from hil.cli.app import app

__all__: list[str] = []

if __name__ == "__main__":
    app(prog_name="hil")
