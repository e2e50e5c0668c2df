"""The flown loop, linearised from the code that flies it, and its stability margins."""

__all__: list[str] = []
