"""Trajectory files, in the forms that other tools write."""

__all__: list[str] = []
