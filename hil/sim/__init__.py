"""A simulated vehicle: the plant with its faults and link impairments, direct mode, and the delay margin."""

__all__: list[str] = []
