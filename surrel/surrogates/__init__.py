"""Cheap stand-ins for a model, as the learning loop uses them."""

__all__: list[str] = []
