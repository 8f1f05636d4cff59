"""Files out: results as JSON and as text."""

__all__: list[str] = []
