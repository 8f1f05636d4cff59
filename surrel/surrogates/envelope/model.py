"""The envelope's form, and its fit by sparse Bayesian learning.

y = a . z + max over k of (b_k . z) exp(p_k . l), where z holds 1 and the standardised inputs, and l
their logarithms. An elastic stress is close to one such term, and a code check to two.
The terms at some points have a row for each of z and l, and a column for each point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from surrel._util.arrays import Floats
from surrel.surrogates.envelope.steps import JITTER, Work, evaluate, linearise, predict, step

_OPPOSED = -0.5  # the cosine between two modes' loads
_BLOCK = 128  # points, which stay in cache


class Data(NamedTuple):
    terms: Floats
    y: Floats
    weight: Floats  # on each residual


def spreads_for(table: Floats, first: Floats) -> Floats:
    """`first` holds the priors' first spreads, for the linear part and for a mode."""
    return first[np.minimum(np.arange(len(table)), 1)]


@dataclass(frozen=True, eq=False)
class Envelope:
    """Row 0 of each table is the linear part, whose exponents stay zero. The others are modes."""

    table: Floats  # (1 + modes, 1 + 2 d)
    spreads: Floats  # the prior standard deviation of each entry
    noise: float
    misfit: float = math.inf  # minus the log evidence

    @property
    def modes(self) -> int:
        return len(self.table) - 1

    @property
    def is_magnitude(self) -> bool:
        """Whether its two modes are one load effect, with either sign."""
        loads = self.table[1:, 1 : 1 + self.table.shape[1] // 2]
        lengths = np.linalg.norm(loads, axis=1)
        return self.modes == 2 and bool(loads[0] @ loads[1] < _OPPOSED * lengths.prod())

    def evaluated(self, terms: Floats) -> Work:
        evaluate(self.table, self.noise, terms, 0, work := Work.of(len(self.table), len(terms.T)))
        return work

    def __call__(self, terms: Floats) -> Floats:
        return self.evaluated(terms).values

    def shares(self, terms: Floats) -> Floats:
        """How far each mode governs at each point."""
        return self.evaluated(terms).shares[1:]

    def _with_runs(self, data: Data) -> Work:
        work = Work.of(len(self.table), len(data.y), len(data.terms))
        work.table[:], work.spreads[:] = self.table, self.spreads
        work.terms[:], work.y[:], work.weight[:] = data
        return work

    def refitted(self, data: Data, first: Floats, steps: int, patience: int = 0) -> "Envelope":
        """By Gauss-Newton steps. After `patience` of them, the runs also set the priors."""
        noise, misfit, work = self.noise, self.misfit, self._with_runs(data)
        work.first[:] = spreads_for(self.table, first)
        for done in range(steps):
            noise, misfit = step(noise, done >= patience, work)
        return Envelope(work.table.copy(), work.spreads.copy(), noise, misfit)

    def posterior(self, data: Data) -> "Posterior":
        """To first order about this fit."""
        linearise(self.noise, work := self._with_runs(data))
        normal = work.slopes @ work.slopes.T
        normal.flat[:: len(normal) + 1] += 1.0 + JITTER * normal.diagonal()
        factor, failed = lapack.dpotrf(normal, lower=True)
        if failed:
            return Posterior(self, np.zeros_like(normal), np.full(len(data.y), np.inf))
        root = lapack.dtrtri(factor, lower=True)[0]
        leverage = np.minimum(np.sum((root @ work.slopes) ** 2, axis=0), 0.99)
        errors = (work.values - data.y) / (1.0 - leverage)
        return Posterior(self, root * self.spreads.ravel(), errors)


class Posterior(NamedTuple):
    mean: Envelope
    root: Floats  # of the entries' covariance
    left_out_errors: Floats  # each run's, if it were left out of the fit

    def drawn(self, normals: Floats) -> Envelope:
        """The draw that these standard normal values give."""
        table = self.mean.table
        return replace(self.mean, table=table + (normals @ self.root).reshape(table.shape))


class Envelopes:
    """Several of them, predicted together."""

    def __init__(self, envelopes: Sequence[Envelope]) -> None:
        sizes = [len(envelope.table) for envelope in envelopes]
        self._tables = np.vstack([envelope.table for envelope in envelopes])
        self._ends, self._most_rows = np.cumsum([0, *sizes]), max(sizes)
        self._widths = np.array([envelope.noise for envelope in envelopes])

    def __call__(self, terms: Floats) -> Floats:
        values = np.empty((len(self._widths), count := terms.shape[1]))
        if count:
            work = Work.of(self._most_rows, min(count, _BLOCK))
            predict(self._tables, self._ends, self._widths, terms, work, values)
        return values
