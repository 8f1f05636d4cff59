"""One genetic algorithm, from small operators that each work on a whole population at once."""

__all__: list[str] = []
