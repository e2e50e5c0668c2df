"""What our logger warns of while a flight is prepared, which belongs in that flight's log too."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    """A list that fills with them. They are still printed."""
    notices: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            notices.append(record.getMessage().removeprefix("warning: "))
        return True

    logger = logging.getLogger("hil")
    logger.addFilter(keep)
    try:
        yield notices
    finally:
        logger.removeFilter(keep)
