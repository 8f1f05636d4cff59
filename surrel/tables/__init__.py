"""Tables of runs, as people, spreadsheets and solvers really save them."""

__all__: list[str] = []
