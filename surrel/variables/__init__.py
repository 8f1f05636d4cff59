"""Distributions, dependence, and the map between physical and standard normal space."""

__all__: list[str] = []
