"""What to do now: the phases of a flight, its plan, and the offboard controller. No sockets or files."""

__all__: list[str] = []
