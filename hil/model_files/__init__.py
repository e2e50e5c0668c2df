"""A vehicle from a simulator's model: Gazebo's SDF, URDF, or MuJoCo's MJCF."""

__all__: list[str] = []
