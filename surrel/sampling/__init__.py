"""Samplers and failure-probability estimators in standard normal space."""

__all__: list[str] = []
