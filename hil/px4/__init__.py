"""PX4's protocols. Only `ports`, `endpoints` and `blocking_wait` touch the operating system."""

__all__: list[str] = []
