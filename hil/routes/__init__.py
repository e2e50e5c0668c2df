"""The routes by which an order gets from us to PX4's outputs: one for the thrusts, and one for the tilt."""

__all__: list[str] = []
