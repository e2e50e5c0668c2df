"""A planner's ROS 2 topics, over DDS and without ROS. Only the planner's process imports this."""

__all__: list[str] = []
