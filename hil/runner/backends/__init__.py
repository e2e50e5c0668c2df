"""The back ends: for each `RunMode`, the module of its name says how it is found, connected and clocked."""

__all__: list[str] = []
