"""The search for an envelope's modes: add one at a run that it misses, or drop one."""

from dataclasses import replace

import numpy as np

from surrel._util.arrays import Floats
from surrel.surrogates.envelope.model import Data, Envelope, spreads_for

_FIRST_NOISE, _STEPS, _RESUMED_STEPS = 0.5, 14, 2
_DROP, _MIRROR = 0.25, 0.4  # the chances of these moves
# A move raises the noise by this factor, and each prior to at least this share of its first spread.
_LOOSER, _REOPENED = 1.3, 0.3
# The log evidence for a mode that is still being fitted is too low by about this.
_BENEFIT = 4.0
_PARAMETERS_PER_RUN = 2.0


class Search:
    """For one response with a spread of about 1. It resumes as runs are added."""

    def __init__(self, spreads: Floats, most_modes: int, rng: np.random.Generator) -> None:
        self._first, self._most_modes, self._rng = spreads, most_modes, rng
        self._best: Envelope | None = None

    def resumed(self, data: Data, moves: int) -> Envelope:
        if self._best is None:
            table = np.zeros_like(self._first)
            table[1, 0] = data.y.mean()
            best = self._fitted(Envelope(table, self._first, _FIRST_NOISE), data)
        else:
            best = self._best.refitted(data, self._first, _RESUMED_STEPS)
        for _ in range(moves):
            rival = self._fitted(self._moved(best, data), data)
            if rival.misfit - _BENEFIT * (rival.modes - best.modes) < best.misfit:
                best = rival
        self._best = best
        return best

    def _fitted(self, start: Envelope, data: Data) -> Envelope:
        return start.refitted(data, self._first, _STEPS, patience=_STEPS // 2)

    def _moved(self, best: Envelope, data: Data) -> Envelope:
        rng, shares, table = self._rng, best.shares(data.terms), best.table
        spreads = np.maximum(best.spreads, _REOPENED * spreads_for(table, self._first))
        room = max(2, int(_PARAMETERS_PER_RUN * len(data.y) / table.shape[1]))
        full = best.modes >= min(self._most_modes, room)
        drop = best.modes > 1 and (full or rng.random() < _DROP)
        if drop:
            weak = 1 + np.argsort(shares.sum(axis=1))[rng.integers(2)]
            table, spreads = np.delete(table, weak, 0), np.delete(spreads, weak, 0)
        if not drop or rng.random() < 0.5:
            table = np.vstack([table, self._new_mode(best, shares, data)])
            spreads = np.vstack([spreads, self._first[1]])
        return replace(best, table=table, spreads=spreads, noise=_LOOSER * best.noise)

    def _new_mode(self, best: Envelope, shares: Floats, data: Data) -> Floats:
        """The mode that governs at an underestimated run, reversed or turned towards that run."""
        rng, z = self._rng, data.terms[: 1 + len(data.terms) // 2]
        chances = (np.maximum(data.y - best(data.terms), 1e-12) * data.weight) ** 2
        run, loads = rng.choice(len(chances), p=chances / chances.sum()), slice(1, len(z))
        parent = int(shares[:, run].argmax())
        mode = best.table[1 + parent].copy()
        if rng.random() < _MIRROR:
            mode[loads] *= -1.0
        else:
            usual = np.average(z[1:], axis=1, weights=shares[parent] * data.weight**4 + 1e-9)
            turn = (z[1:, run] - usual) * self._first[1, loads] ** 2
            size = rng.uniform(0.3, 1.0) * max(float(np.linalg.norm(mode[loads])), best.noise)
            mode[loads] += size * turn / (np.linalg.norm(turn) + 1e-300)
        wanted = data.y[run] - best.table[0, : len(z)] @ z[:, run]
        factor = best.evaluated(data.terms).factors[1 + parent, run]
        mode[0] = wanted / factor - mode[loads] @ z[1:, run]
        return mode
