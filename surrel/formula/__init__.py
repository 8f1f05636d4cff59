"""The formula language: parsed and interpreted, never executed."""

__all__: list[str] = []
