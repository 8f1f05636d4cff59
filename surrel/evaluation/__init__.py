"""The one door to a model: batches, call count, budget, cache and failed runs."""

__all__: list[str] = []
