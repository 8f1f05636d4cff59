"""A fitted multi-gene model, and the scaling between the user's inputs and the genes' columns."""

from dataclasses import dataclass, replace

import numpy as np

from surrel._arrays import Floats, Ints, Records
from surrel.mggp.evaluate import predict_blocks
from surrel.mggp.state import aligned

# Rows evaluated together: long enough for SIMD, short enough that the tape stays in cache.
_BLOCK = 128


def input_scaling(centre: Floats, spread: Floats, lower: Floats, upper: Floats) -> Floats:
    """The offset and divisor (2d, 2) of each column.

    An input of one sign is only divided by its centre, so that 1/A and P/EA are short genes.
    Any other is also centred, unless it is centred near zero already. The last d columns, which
    linear combinations use, are always standardised.
    """
    spread = np.where(spread > 0.0, spread, 1.0)
    one_signed = (lower > 0.0) | (upper < 0.0)
    offset = np.where(one_signed | (np.abs(centre) < 4.0 * spread), 0.0, centre)
    divisor = np.where(one_signed, centre, spread)
    return np.column_stack([np.r_[offset, centre], np.r_[divisor, spread]])


def to_columns(x: Floats, scaling: Floats) -> Floats:
    """Points (n, d) as the genes see them, (2d, n)."""
    return np.asarray((np.tile(x.T, (2, 1)) - scaling[:, :1]) / scaling[:, 1:])


@dataclass(frozen=True, eq=False)
class Model:
    """intercept + sum of weight * gene."""

    trees: Records  # (genes, MAX_NODES)
    lengths: Ints
    weights: Floats
    intercept: float
    scaling: Floats
    score: float  # the evolution's fitness; lower is better
    error: float  # its error alone, as a share of the response's weighted spread

    @property
    def size(self) -> int:
        return int(self.lengths.sum())

    def predict(self, x: Floats) -> Floats:
        """Values at the points x (n, d); not finite where a gene is undefined."""
        out = np.full(len(x), self.intercept)
        block = min(_BLOCK, max(len(x), 1))
        columns = np.ones((len(self.scaling), block))
        tape = aligned(int(self.lengths.max(initial=1)), block)
        by_input = np.require(x.T, np.float64, ["C", "W"])
        # Copies, because a model loaded from a memory map is read-only, which is another type.
        parts = self.trees.copy(), self.lengths.copy(), self.weights.copy(), self.scaling.copy()
        predict_blocks(*parts, by_input, columns, tape, out)
        return out

    def gene_values(self, x: Floats) -> Floats:
        """Each gene's unweighted value, (n, genes)."""
        values = np.empty((len(x), len(self.lengths)))
        for g in range(len(self.lengths)):
            one = slice(g, g + 1)
            gene = replace(self, trees=self.trees[one], lengths=self.lengths[one])
            values[:, g] = replace(gene, weights=np.ones(1), intercept=0.0).predict(x)
        return values

    def refitted(self, x: Floats, y: Floats, weight: Floats) -> "Model":
        """The same genes, weighted by least squares on other rows."""
        genes, share = self.gene_values(x), weight / weight.sum()
        gene_means, mean = share @ genes, share @ y
        design = (genes - gene_means) * np.sqrt(share)[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        weights = np.linalg.lstsq(design / norms, (y - mean) * np.sqrt(share), rcond=1e-7)[0] / norms
        return replace(self, weights=weights, intercept=float(mean - gene_means @ weights))
