"""The failures that end a command with a message instead of a traceback."""

__all__ = ["AutopilotError", "HilError", "InputError"]


class HilError(Exception):
    """A failure that ends a command with its message and `exit_status`."""

    exit_status = 1


class InputError(HilError):
    """A file, an option or a plug-in of the user's is wrong."""

    exit_status = 2


class WriteError(InputError):
    """A file cannot be written, as on a full disk."""


class AutopilotError(HilError):
    """The autopilot is missing, unfit or lost."""

    exit_status = 3
