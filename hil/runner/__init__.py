"""One flight: its set-up, the back ends, the two clocks, and one tick."""

__all__: list[str] = []
