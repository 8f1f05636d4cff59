"""A fitted multi-gene model, and the scaling between the user's inputs and the genes' columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Floats, Ints, Records
from surrel.mggp.genes.evaluate import predict_blocks
from surrel.mggp.genes.nodes import MAX_NODES
from surrel.mggp.genes.state import aligned

# Rows evaluated together: long enough for SIMD, short enough that the tape stays in cache.
_BLOCK = 128


class Genes(NamedTuple):
    trees: Records  # (genes, MAX_NODES)
    lengths: Ints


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
    """Points (n, d) as the genes see them, (3d, n). A logarithm that does not exist is 0."""
    columns = (np.tile(x.T, (2, 1)) - scaling[:, :1]) / scaling[:, 1:]
    scaled = columns[: x.shape[1]]
    return np.vstack([columns, np.log(np.where(scaled > 0.0, scaled, 1.0))])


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
    def genes(self) -> Genes:
        return Genes(self.trees, self.lengths)

    @property
    def size(self) -> int:
        return int(self.lengths.sum())

    @cached_property
    def kernel_arguments(self) -> tuple[Records, Ints, Floats, Floats, Ints]:
        live = self.trees[np.arange(self.trees.shape[1]) < self.lengths[:, None]]
        used = np.unique(live["column"]).astype(np.int64)
        return self.trees, self.lengths, self.weights, self.scaling, used

    def predict(self, x: Floats) -> Floats:
        """Values at the points x (n, d); not finite where a gene is undefined."""
        return np.asarray(predictions([self], x)[0])

    def gene_values(self, x: Floats) -> Floats:
        """Each gene's unweighted value, (n, genes)."""
        values = np.empty((len(x), len(self.lengths)))
        for g in range(len(self.lengths)):
            alone = self.trees[[g]], self.lengths[[g]], np.ones(1), 0.0, self.scaling
            values[:, g] = Model(*alone, self.score, self.error).predict(x)
        return values

    def refitted(self, x: Floats, y: Floats, weight: Floats) -> "Model":
        """The same genes, weighted by least squares on other rows."""
        genes, share = self.gene_values(x), weight / weight.sum()
        gene_means, mean = share @ genes, share @ y
        design = (genes - gene_means) * np.sqrt(share)[:, None]
        norms = np.linalg.norm(design, axis=0) + 1e-300
        target = (y - mean) * np.sqrt(share)
        weights = np.linalg.lstsq(design / norms, target, rcond=1e-7)[0] / norms
        return replace(self, weights=weights, intercept=float(mean - gene_means @ weights))


def predictions(models: Sequence[Model], x: Floats) -> Floats:
    """A row for each model."""
    out, block = np.empty((len(models), len(x))), min(_BLOCK, max(len(x), 1))
    columns, tape = np.ones((3 * x.shape[1], block)), aligned(MAX_NODES, block)
    by_input = np.require(x.T, np.float64, ["C", "W"])
    for model, row in zip(models, out, strict=True):
        row[:] = model.intercept
        predict_blocks(*model.kernel_arguments, by_input, columns, tape, row)
    return out
