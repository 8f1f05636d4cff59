"""Multi-gene genetic programming: symbolic regression on flat genes."""

__all__: list[str] = []
