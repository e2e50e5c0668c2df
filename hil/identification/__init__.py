"""A vehicle's numbers from its flight logs. docs/identify.md gives the method."""

__all__: list[str] = []
