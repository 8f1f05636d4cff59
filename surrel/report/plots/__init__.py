"""Each plot takes a result and optional matplotlib axes, and returns the axes."""

__all__: list[str] = []
