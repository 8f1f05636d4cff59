"""Short formulas for a column of a table."""

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from surrel._util.arrays import Floats
from surrel.analyses.cross_validation import error_weights
from surrel.formula.parser import Formula
from surrel.laws.front import Front, front_of, is_short, longest_for
from surrel.laws.least_squares import Rows
from surrel.laws.search import most_relevant, search

_MOST_ROWS, _FLOOR = 500, 1e-3


def shorter_formulas(formula: str, names: Sequence[str], x: Floats, y: Floats) -> Front:
    """The front of length against RMS error on the rows, up to the full `formula`."""
    weight, texts, longest = error_weights(y), [formula], longest_for(len(names))
    if not is_short(formula):
        some = slice(None, None, -(-len(y) // _MOST_ROWS))
        kept = most_relevant(x[some], y[some])
        rows, used = Rows(x[some, kept], y[some], weight[some]), [names[j] for j in kept]
        with threadpool_limits(1, "blas"):  # on a busy machine, its threads wait for each other
            laws = search(rows, used, longest, len(rows.y) * _FLOOR**2, np.median(rows.x, axis=0))
        texts += [law.text(used) for law in laws]
    columns = dict(zip(names, x.T, strict=True))
    misses = {text: weight * (Formula(text, names)(columns) - y) for text in texts}
    errors = {text: np.sqrt(np.mean(miss**2)) for text, miss in misses.items()}
    return front_of({t: float(np.nan_to_num(e, nan=1e9)) for t, e in errors.items()}, longest)
