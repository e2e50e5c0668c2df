"""The routes by which a tilt gets from us to PX4's servo outputs, behind one interface."""

__all__: list[str] = []
