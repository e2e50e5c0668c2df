"""Gazebo as the plant: a vehicle's model, its world and PX4's airframe for it, and the running simulator."""

__all__: list[str] = []
