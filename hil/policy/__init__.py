"""Learnt policies: what they see and command, which is the same in training and in flight."""

__all__: list[str] = []
