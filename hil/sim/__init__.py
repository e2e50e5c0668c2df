"""A simulated vehicle: the plant with its faults and link impairments, and direct mode."""

__all__: list[str] = []
