"""Points of failure that the next search of a surrogate must not lose."""

from functools import partial

import numpy as np

from surrel._util.arrays import Floats
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate, typical_radius
from surrel.reliability.surrogate_pf.training_runs import Runs, smooth_part
from surrel.sampling.subset import subset_simulation
from surrel.surrogates.protocol import Fitted
from surrel.surrogates.responses import Combined

_OF_LAST_SAMPLE, _OF_EACH_MODE = 60, 20
# So many named modes are searched, with levels of this size, down to this share of Pf.
_MOST_MODES, _LEVEL, _NEGLIGIBLE = 4, 300, 1e-3


def known_failures(
    fitted: Fitted, last: SurrogateEstimate, runs: Runs, rng: np.random.Generator
) -> Floats:
    """The last sample's, the likely runs that failed, and some of each named mode that has none.

    The levels of a search on g follow the mode with the gentlest slope, and pass by a resonance.
    """
    u, d = runs.u[runs.g <= 0.0], last.inputs.dimension
    likely = np.linalg.norm(u, axis=1) < typical_radius(d, last.beta) + 1.0
    known, smooth = [u[likely], last.typical_failures(_OF_LAST_SAMPLE, rng)], smooth_part(fitted)
    if isinstance(smooth, Combined) and len(smooth.balanced.scales) > 1:
        least = smooth.margins(last.inputs.to_physical(np.vstack(known))).min(axis=1)
        for mode in rng.permutation(np.flatnonzero(least > 0.0))[:_MOST_MODES]:
            margin = last.of_margin(partial(smooth.margin, mode)).g
            level = subset_simulation(margin, d, _LEVEL, rng, _NEGLIGIBLE * last.pf)
            known.append(rng.permutation(level.u[level.g <= 0.0])[:_OF_EACH_MODE])
    return np.vstack(known)
