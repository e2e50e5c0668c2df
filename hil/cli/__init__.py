"""Every command: its arguments, and what it prints."""

__all__: list[str] = []
