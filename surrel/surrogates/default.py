"""The surrogate of the method `mggp`."""

from surrel.surrogates.committee import Committee
from surrel.surrogates.directions import ProjectedCommittee
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.law import LawFirst
from surrel.surrogates.protocol import Learner, Setup
from surrel.surrogates.stack import Stack

_MOST_VARIABLES_FOR_GENES = 50


def learner(setup: Setup) -> Stack:
    """MGGP finds a law where there is one, and kriging follows a response that has none."""
    genes: Learner = (
        Committee(setup.inputs, setup.rng, setup.threads, setup.max_genes)
        if setup.inputs.dimension <= _MOST_VARIABLES_FOR_GENES
        else ProjectedCommittee(setup)
    )
    rng = setup.rng.spawn(1)[0]
    kriging = TransformedKriging(setup.inputs, rng if setup.seeks_resonance else None)
    return Stack([LawFirst(genes, setup.inputs), kriging])
