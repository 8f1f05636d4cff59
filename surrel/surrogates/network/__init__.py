"""A Bayesian neural network in the form of a structure's response: knees, and the worst member."""

__all__: list[str] = []
