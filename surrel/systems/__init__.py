"""Whole design searches: a user's own objective, redundancy allocation and plant design."""

__all__: list[str] = []
