"""Live references: a planner's setpoints, made into a reference that the vehicle can fly."""

__all__: list[str] = []
