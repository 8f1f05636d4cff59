"""Whole reliability analyses."""

__all__: list[str] = []
