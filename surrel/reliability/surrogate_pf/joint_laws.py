"""Short formulas for a limit state whose failure modes are fitted together, and share terms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.laws.piecewise import Piecewise
from surrel.laws.piecewise_search import piecewise_texts
from surrel.laws.piecewise_starts import Distances, starts
from surrel.laws.signs import Signs
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.part_laws import Columns
from surrel.reliability.surrogate_pf.surface_sample import SurfaceSample

_MOST_INPUTS, _MOST_MODES, _MOST_FOLDS = 16, 5, 2
# A fit to signs learns only from the points that it nearly misjudges. So many are drawn, and those
# are kept that have about this share of Pf between them and the limit state.
_BATCHES, _BATCH, _KEPT, _NEAR = 8, 8192, 4000, 0.4
# These shares of the far points are kept too, on the rarer side and on the other.
_FAR_SHARES = 0.15, 0.02
# No point counts for more than this share of Pf.
_HEAVIEST = 0.02
# The laws start as this multiple of the change in log Pf.
_SHARPNESS = 3.0


def joint_formulas(
    estimate: SurrogateEstimate,
    columns: Columns,
    whole: SurfaceSample,
    known: Sequence[Piecewise],
    longest: int,
    rng: np.random.Generator,
) -> list[str]:
    """The `known` laws take all the columns, and give distances to the limit state."""
    used = np.zeros(len(columns.names), bool)
    used[np.argsort(-np.mean(whole.normals**2, axis=0), kind="stable")[:_MOST_INPUTS]] = True
    for law in known:
        used |= law.powers.any(axis=0)
    u, fails, shares = _about_limit_state(estimate, rng)
    x, near = (columns.at(estimate.inputs.to_physical(v))[:, used] for v in (u, whole.u))
    if not (np.isfinite(x).all() and np.isfinite(near).all()):
        return []
    signed, kinds = columns.signed[used], columns.may_be_negative[used] | (x <= 0.0).any(axis=0)
    units = np.where(signed, x.std(axis=0), np.abs(near).mean(axis=0)) + 1e-100
    names = [columns.names[j] for j in np.flatnonzero(used)]
    signs = Signs(x / units, fails, shares, names, kinds, signed)
    rows = Distances(near / units, whole.g / whole.slopes, whole.say, kinds, signed)
    sharpness, nominal = _SHARPNESS * estimate.sensitivity, columns.nominal[used]
    with np.errstate(all="ignore"):
        first = [law.scaled(sharpness) for law in _starts(whole, rows, used, rng)]
        known = [law.with_inputs(np.eye(len(used))[:, used]) for law in known]
        known = [replace(law, free=~np.isin(law.powers, (-1, 0, 1)) & ~kinds) for law in known]
        known = [law.scaled(sharpness * np.prod(units**law.powers, axis=1)) for law in known]
        text_of = partial(signs.text, units=units, nominal=nominal)
        return list(piecewise_texts(signs, first, known, text_of, longest, rng))


def _starts(
    whole: SurfaceSample, rows: Distances, used: Bools, rng: np.random.Generator
) -> Iterator[Piecewise]:
    kept = np.flatnonzero(used)
    for sample, folds in islice(whole.folded(used[: whole.u.shape[1]]), 1 + _MOST_FOLDS):
        own = [f._replace(inputs=np.isin(kept, np.flatnonzero(f.inputs))) for f in folds]
        for clusters in islice(sample.clusters(rng), _MOST_MODES):
            yield from starts(rows, clusters.labels, own)


def _about_limit_state(
    estimate: SurrogateEstimate, rng: np.random.Generator
) -> tuple[Floats, Bools, Floats]:
    """Points u, whether each fails, and its probability over that of the rarer side."""
    assert estimate.search.mixture
    kept = []
    for _ in range(_BATCHES):
        u, weights = estimate.search.mixture.draw(_BATCH, rng)
        g, chances = estimate.g(u), np.zeros(_BATCH)
        weights = np.minimum(weights / min(estimate.pf, 1.0 - estimate.pf), _BATCHES * _HEAVIEST)
        rarer = (g <= 0.0) == (estimate.pf <= 0.5)
        for side, far in zip((rarer, ~rarer), _FAR_SHARES, strict=True):
            order = np.flatnonzero(side)[np.argsort(np.abs(g[side]))]
            between = np.cumsum(np.minimum(weights[order], _HEAVIEST))
            chances[order] = far / np.sqrt(1.0 + between) + 1.0 / (1.0 + (between / _NEAR) ** 2)
        chances = chances * weights + 1e-300
        for _ in range(5):
            chances = np.minimum(chances * _KEPT / _BATCHES / chances.sum(), 1.0)
        i = rng.random(_BATCH) < chances
        kept.append((u[i], g[i] <= 0.0, np.minimum(weights[i] / chances[i] / _BATCHES, _HEAVIEST)))
    u, fails, shares = map(np.concatenate, zip(*kept, strict=True))
    return u, fails, shares
