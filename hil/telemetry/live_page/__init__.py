"""The page of `--live`, on which a flight is watched as it happens."""

__all__: list[str] = []
