"""Files out: reports, plots, exported formulas and CSV."""

__all__: list[str] = []
