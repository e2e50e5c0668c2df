"""PX4's parameters for a vehicle: their names, their files, and the values that they need."""

__all__: list[str] = []
