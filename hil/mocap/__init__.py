"""A real motion capture system: the feed of its poses to PX4, and the checks of its frame and delay."""

__all__: list[str] = []
