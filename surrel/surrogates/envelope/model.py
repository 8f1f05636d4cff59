"""The envelope's form, and its fit by sparse Bayesian learning.

y = a . z + max over k of (b_k . z) exp(p_k . l), where z holds 1 and the standardised inputs, and l
their logarithms. An elastic stress is close to one such term, and a code check to two.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from surrel._util.arrays import Floats

# Each prior variance has this many degrees of freedom, about this share of its first value.
_FREEDOM, _SHRUNK, _MOST_GROWTH = 0.6, 0.02, 1.5
_LEAST_NOISE, _NOISE_KEPT = 1e-6, 0.7
_STEP_SHARES = 1.0, 0.4, 0.1, 0.0
_LARGEST_EXPONENT = 20.0
_OPPOSED = -0.5  # the cosine between two modes' loads


class Terms(NamedTuple):
    """The inputs at some points, with a column for each."""

    linear: Floats  # (1 + d, n)
    logs: Floats  # (d, n)


class Data(NamedTuple):
    terms: Terms
    y: Floats
    weight: Floats  # on each residual


def spreads_for(table: Floats, first: Floats) -> Floats:
    """`first` holds the priors' first spreads, for the linear part and for a mode."""
    return first[np.minimum(np.arange(len(table)), 1)]


def _effects(modes: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """Each mode's value, and its power law."""
    split = len(terms.linear)
    factors = modes[..., split:] @ terms.logs
    np.exp(np.minimum(factors, _LARGEST_EXPONENT, out=factors), out=factors)
    return (modes[..., :split] @ terms.linear) * factors, factors


def _soft_maximum(effects: Floats, width: Floats | float) -> tuple[Floats, Floats]:
    """Over the first axis, and each one's share in it. The corners are rounded by `width`."""
    if len(effects) == 1:
        return effects[0], np.ones(1)
    top = effects.max(axis=0)
    shares = np.exp(np.maximum((effects - top) / width, -50.0))
    total = shares.sum(axis=0)
    return top + width * np.log(total), shares / total


@dataclass(frozen=True, eq=False)
class Envelope:
    """Row 0 of each table is the linear part, whose exponents stay zero. The others are modes."""

    table: Floats  # (1 + modes, 1 + 2 d)
    spreads: Floats  # the prior standard deviation of each entry
    noise: float
    misfit: float = math.inf  # minus the log evidence
    root: Floats | None = None  # of the entries' posterior covariance

    @property
    def modes(self) -> int:
        return len(self.table) - 1

    @property
    def is_magnitude(self) -> bool:
        """Whether its two modes are one load effect, with either sign."""
        loads = self.table[1:, 1 : 1 + self.table.shape[1] // 2]
        lengths = np.linalg.norm(loads, axis=1)
        return self.modes == 2 and bool(loads[0] @ loads[1] < _OPPOSED * lengths.prod())

    def __call__(self, terms: Terms) -> Floats:
        effects = _effects(self.table, terms)[0]
        return np.asarray(effects[0] + _soft_maximum(effects[1:], self.noise)[0])

    def shares(self, terms: Terms) -> Floats:
        """How far each mode governs at each point."""
        effects = _effects(self.table[1:], terms)[0]
        return np.broadcast_to(_soft_maximum(effects, self.noise)[1], effects.shape)

    def factors(self, terms: Terms) -> Floats:
        return _effects(self.table, terms)[1]

    def drawn(self, normals: Floats) -> "Envelope":
        """The draw from the posterior that these standard normal values give."""
        assert self.root is not None
        return replace(self, table=self.table + (normals @ self.root).reshape(self.table.shape))

    def _linearised(self, data: Data) -> tuple[Floats, Floats]:
        """The residuals, and the fit's slopes by each entry, in units of each run's noise."""
        terms, scale = data.terms, data.weight / self.noise
        effects, factors = _effects(self.table, terms)
        shares = np.ones_like(effects)
        top, shares[1:] = _soft_maximum(effects[1:], self.noise)
        shares *= scale
        parts = (shares * factors)[:, None] * terms.linear, (shares * effects)[:, None] * terms.logs
        slopes = np.concatenate(parts, axis=1).reshape(self.table.size, -1)
        return (data.y - effects[0] - top) * scale, slopes

    def left_out_errors(self, data: Data) -> Floats:
        """Each run's error if it were left out of the fit, to first order."""
        if self.root is None:
            return np.full(len(data.y), np.inf)
        residuals, slopes = self._linearised(data)
        leverage = np.minimum(np.sum((self.root @ slopes) ** 2, axis=0), 0.99)
        return np.asarray(residuals * self.noise / data.weight / (leverage - 1.0))

    def refitted(self, data: Data, first: Floats, steps: int, patience: int = 0) -> "Envelope":
        """By Gauss-Newton steps. After `patience` of them, the runs also set the priors."""
        fit, first = self, spreads_for(self.table, first)
        for step in range(steps):
            fit = fit._stepped(data, first, adapt=step >= patience)
        return fit

    def _stepped(self, data: Data, first: Floats, adapt: bool) -> "Envelope":
        spreads, noise, n = self.spreads, self.noise, len(data.y)
        (residuals, slopes), white = self._linearised(data), (self.table / spreads).ravel()
        slopes *= spreads.reshape(-1, 1)
        normal = slopes @ slopes.T
        normal.flat[:: len(normal) + 1] += 1.0 + 1e-13 * normal.diagonal()
        factor, failed = lapack.dpotrf(normal, lower=True)
        if failed:
            return Envelope(self.table, spreads, noise)
        root, before = lapack.dtrtri(factor, lower=True)[0], residuals @ residuals + white @ white
        move = (root @ (slopes @ residuals - white) @ root).reshape(spreads.shape) * spreads
        for share in _STEP_SHARES:
            table = self.table + share * move
            residuals = (data.y - Envelope(table, spreads, noise)(data.terms)) * data.weight
            after = residuals @ residuals / noise**2 + np.sum((table / spreads) ** 2)
            if after <= before:
                break
        ratios = (spreads / first) ** 2 / _SHRUNK
        misfit = 0.5 * (after + _FREEDOM * np.sum(np.log(ratios) + 1.0 / ratios - 1.0))
        misfit += n * math.log(noise) + np.log(factor.diagonal()).sum()
        determined = 1.0 - np.einsum("ij,ij->j", root, root).reshape(table.shape)
        scatter = math.sqrt(residuals @ residuals / max(n - determined.sum(), 1.0))
        new_noise = max(scatter, _NOISE_KEPT * noise, _LEAST_NOISE)
        root *= spreads.ravel() * (new_noise / noise)
        if adapt:
            variances = (table**2 + _FREEDOM * _SHRUNK * first**2) / (determined + _FREEDOM)
            spreads = np.minimum(np.sqrt(variances), _MOST_GROWTH * first)
        return Envelope(table, spreads, new_noise, float(misfit), root)


class Envelopes:
    """Several of them, predicted together. Those with as many modes share their arrays."""

    def __init__(self, envelopes: Sequence[Envelope]) -> None:
        modes, noises = np.array([(e.modes, e.noise) for e in envelopes]).T
        self._count, self._groups = len(envelopes), []
        for count in np.unique(modes):
            rows = np.flatnonzero(modes == count)
            tables = np.stack([envelopes[i].table for i in rows.tolist()], axis=1)
            self._groups.append((rows, tables, noises[rows, None]))

    def __call__(self, terms: Terms) -> Floats:
        values = np.empty((self._count, terms.logs.shape[1]))
        for rows, tables, noises in self._groups:
            linear = tables[0, :, : len(terms.linear)] @ terms.linear
            values[rows] = linear + _soft_maximum(_effects(tables[1:], terms)[0], noises)[0]
        return values
