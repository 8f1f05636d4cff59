"""Fit a piecewise law to the signs of g alone, and exchange its terms for better ones.

Only the zero of g matters, so each mode may take the scale on which it shares most with the others.
The misfit is Brier's score of a logistic function of the law. It is bounded, so a minor mode that
the law lacks does not bend the others. The steps are those of `least_squares`, by Gauss-Newton.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel.laws.least_squares import MOST_POWER, Rows, gains
from surrel.laws.piecewise import Piecewise
from surrel.laws.power_sum import PowerSum, log_sizes

# A row counts in a step while the logistic function has at least this slope there.
_LEAST_SLOPE = 2e-3
# A law that misjudges no row would grow without end. So this share of them stays so near to zero.
_LEAST_NEAR, _NEAR = 0.04, 3.0
_RIDGE, _DAMPING, _SMALL_GAIN, _LARGEST_LOG = 1e-5, (1e-5, 2e-4, 4e-3, 0.1), 0.004, 60.0
# The characters of a term without its inputs, of a power that is not whole, and of min() or abs()
_TERM, _POWER, _FUNCTION = 8, 4, 5
# A plainer number may add this share to the misfit, and this much.
_ROUNDING, _LEAST_ALLOWANCE = 0.01, 3e-4
_UNITS_TRIED, _SCATTER = 4, 0.7
# A new mode's own input starts with one of these multiples of the shared terms' spread.
_SLOPES = np.array([-1.5, -0.7, -0.3, 0.3, 0.7, 1.5])


class _Linearised(NamedTuple):
    """At the rows near the law's zero."""

    rows: Ints
    errors: Floats
    weights: Floats  # how fast each error falls as the law rises
    values: Floats
    by_sum: Floats  # the law's derivatives
    jacobian: Floats  # by each coefficient, and then by each free power

    @property
    def curvature(self) -> Floats:
        return _stiffened(self.jacobian @ self.jacobian.T, _RIDGE)


class Signs:
    """Points z (n, d) of about unit size, whether each `fails`, and its share of Pf.

    An input that is `whole` takes whole powers, and one that is `signed` only positive ones.
    """

    def __init__(
        self,
        z: Floats,
        fails: Bools,
        shares: Floats,
        names: Sequence[str],
        whole: Bools,
        signed: Bools,
    ) -> None:
        self._z, self._fails, self._roots, self._names = z, fails, np.sqrt(shares), names
        self._logs, self._negative = log_sizes(z).T.copy(), (z < 0.0).T.astype(np.float32)
        self.whole, self.signed = whole, signed
        self._letters = np.array([len(name) + 1 for name in names])

    def _terms(self, powers: Floats, rows: Ints | slice = slice(None)) -> Floats:
        logs = np.minimum(powers @ self._logs[:, rows], _LARGEST_LOG)
        terms, odd = np.exp(logs.astype(np.float32)), powers % 2.0 * self.whole
        if len(some := np.flatnonzero(odd.any(axis=1))):
            flips = odd[some].astype(np.float32) @ self._negative[:, rows]
            terms[some] *= 1 - 2 * (flips.astype(np.int8) & 1)
        return terms.astype(float)

    def _predicted(self, law: Piecewise) -> tuple[Floats, Floats, Floats]:
        """The terms, the values, and their derivatives by each sum."""
        terms, members = self._terms(law.powers), np.eye(len(law.signs))[:, law.sums]
        return terms, *law.joined((members * law.coefficients) @ terms)

    def _scored(self, law: Piecewise) -> Piecewise:
        values, few = self._predicted(law)[1], int(_LEAST_NEAR * len(self._z))
        factor = _NEAR / max(np.partition(np.abs(values), few)[few], _NEAR)
        errors = self._roots * (_chances(factor * values) - self._fails)
        return replace(law.scaled(factor), misfit=float(np.nan_to_num(errors @ errors, nan=np.inf)))

    def _linearised(self, law: Piecewise) -> _Linearised:
        terms, values, by_sum = self._predicted(law)
        chances = _chances(values)
        slopes, (k, j) = chances * (1.0 - chances), np.nonzero(law.free)
        rows = np.flatnonzero(slopes > _LEAST_SLOPE)
        weights, by_sum = (self._roots * slopes)[rows], by_sum[:, rows]
        by_term = terms[:, rows] * (by_sum * weights)[law.sums]
        by_power = by_term[k] * law.coefficients[k, None] * self._logs[:, rows][j]
        errors = (self._roots * (chances - self._fails))[rows]
        jacobian = np.vstack([by_term, by_power])
        return _Linearised(rows, errors, weights, values[rows], by_sum, jacobian)

    def tuned(self, law: Piecewise, steps: int = 4) -> Piecewise:
        law = self._scored(law)
        for _ in range(steps):
            local = self._linearised(law)
            curvature, downhill = local.jacobian @ local.jacobian.T, local.jacobian @ local.errors
            moves = (np.linalg.solve(_stiffened(curvature, d), downhill) for d in _DAMPING)
            trials = (self._scored(_moved(law, np.asarray(move))) for move in moves)
            last, law = law, next((t for t in trials if t.misfit < law.misfit), law)
            if law.misfit >= (1.0 - _SMALL_GAIN) * last.misfit:
                break
        return law

    def _characters(self, law: Piecewise) -> Floats:
        """Of each factor."""
        used, plain = law.powers != 0.0, np.abs(law.powers) == 1.0
        return used * self._letters + np.where(law.free, _POWER, 2 * (used & ~plain))

    def length(self, law: Piecewise) -> float:
        """About that of its text. One coefficient will be 1."""
        functions = (len(law.modes) > 1) + len(law.magnitudes)
        terms = _TERM * (len(law.sums) - 0.75)
        return float(self._characters(law).sum() + terms + _FUNCTION * functions)

    def pruned(self, law: Piecewise, tries: int) -> Piecewise:
        """Shortened where that costs least for each character. It must have two terms."""
        trials = [*self._without_least(law, tries)]
        if tries > 1:
            trials += self._without_common_factor(law)
            fewer = [self._scored(law.only(law.sums != k)) for k in law.modes if law.modes[1:]]
            trials += sorted(fewer, key=lambda trial: self._rate(law, trial))[:1]
        trials = [t for t in trials if len(t.sums)] or [
            law.only(~np.isin(law.sums, law.magnitudes))
        ]
        tuned = (self.tuned(trial, min(tries + 1, 3)) for trial in trials)
        return min(tuned, key=lambda trial: self._rate(law, trial))

    def _rate(self, law: Piecewise, shorter: Piecewise) -> float:
        return (shorter.misfit - law.misfit) / max(self.length(law) - self.length(shorter), 1.0)

    def _without_least(self, law: Piecewise, count: int) -> Iterator[Piecewise]:
        """Each lacks a term or a factor, or has a power of 1. The other numbers make up for it."""
        covariance, terms = np.linalg.inv(self._linearised(law).curvature), len(law.sums)
        values, characters = np.r_[law.coefficients, law.powers[law.free]], self._characters(law)
        changed = np.r_[np.arange(len(values)), np.arange(terms, len(values))]
        targets = np.r_[np.zeros(len(values)), np.copysign(1.0, values[terms:])]
        saved = np.r_[characters.sum(axis=1) + _TERM, characters[law.free]]
        saved = np.r_[saved, np.full(len(values) - terms, _POWER)]
        costs = (targets - values[changed]) ** 2 / np.diag(covariance)[changed]
        for best in np.argsort(costs / saved, kind="stable")[:count]:
            i, target = changed[best], targets[best]
            moves = (target - values[i]) * covariance[i] / covariance[i, i], np.zeros(len(values))
            trials = (self._scored(_fixed(_moved(law, move), i, target)) for move in moves)
            # A large move leaves the range where the linearisation holds.
            if (trial := next(trials)).misfit > law.misfit + 2.0 * costs[best] + 0.003:
                trial = min(trial, next(trials), key=lambda each: each.misfit)
            yield trial

    def _without_common_factor(self, law: Piecewise) -> Iterator[Piecewise]:
        """Dividing every term by a positive input moves no zero."""
        for j in np.flatnonzero(((law.powers != 0.0).mean(axis=0) > 0.5) & ~self.whole):
            powers, free = law.powers.copy(), law.free.copy()
            powers[:, j] -= np.sort(powers[:, j])[len(powers) // 2]
            free[:, j] = ~np.isin(powers[:, j], (-1.0, 0.0, 1.0))
            if self.length(trial := replace(law, powers=powers, free=free)) < self.length(law):
                yield trial

    def grown(self, law: Piecewise, rng: np.random.Generator) -> Piecewise:
        """With a new term or power that gains much for its characters."""
        local, each = self._linearised(law), np.eye(len(self._names))
        factors = np.vstack([each, -each[~self.signed], 2.0 * each[self.signed], 0.0 * each[:1]])
        sums, (k, j) = np.union1d([0], law.sums), np.nonzero(~law.free & ~self.whole)
        bases = np.vstack([np.zeros((len(sums), len(each))), law.powers])
        new = (bases[:, None] + factors).reshape(-1, len(each))
        by_base = np.vstack([local.by_sum[sums] * local.weights, local.jacobian[: len(law.sums)]])
        by_factor = self._terms(factors, local.rows).astype(np.float32)
        by_term = (by_base.astype(np.float32)[:, None] * by_factor).reshape(len(new), -1)
        by_power = local.jacobian[k] * self._logs[:, local.rows][j]
        characters = np.r_[
            _TERM + (new != 0.0) @ self._letters + _POWER * np.sum(new % 1.0 != 0.0, axis=1),
            _POWER + self._letters[j] * (law.powers[k, j] == 0.0),
        ]
        basis = np.linalg.solve(np.linalg.cholesky(local.curvature), local.jacobian)
        falls = gains(basis, local.errors, np.vstack([by_term, by_power.astype(np.float32)]), 1e-4)
        best = int(np.argmax(falls / characters * rng.lognormal(0.0, _SCATTER, len(falls))))
        if best < len(new):
            within = np.r_[sums, law.sums][best // len(factors)]
            return self.tuned(law.with_term(new[best], new[best] % 1.0 != 0.0, within))
        free = law.free.copy()
        free[k[best - len(new)], j[best - len(new)]] = True
        return self.tuned(replace(law, free=free))

    def with_mode(self, law: Piecewise) -> Piecewise:
        """One that adds a line in one input to the shared terms, where failures are missed."""
        rows, each = np.flatnonzero(self._predicted(law)[1] > 0.0), np.eye(len(self._names))
        shared = law.only(~np.isin(law.sums, law.modes))
        if not (law.modes and len(shared.sums) and self._fails[rows].any()):
            return law
        base, z = self._predicted(shared)[1][rows], self._z[rows]
        slopes = np.multiply.outer(_SLOPES, base.std() / (z.std(axis=0) + 1e-300))
        margins = base + slopes[:, :, None] * z.T
        order = np.argsort(margins)
        falls = np.cumsum((self._roots**2 * (2.0 * self._fails - 1.0))[rows][order], axis=2)
        k, j, last = np.unravel_index(falls.argmax(), falls.shape)
        line = np.array([slopes[k, j], -margins[k, j, order[k, j, last]]])
        return self.tuned(law.with_mode(line, np.vstack([each[j], 0.0 * each[j]])), 6)

    def text(self, law: Piecewise, units: Floats, nominal: Floats) -> str:
        """With the plainest numbers, in the inputs z times their `units`.

        About its present numbers the law is one sum of power laws, if the derivative by each of
        its sums is taken for a further input.
        """
        local, count = self._linearised(law), len(law.signs)
        x = np.column_stack([local.by_sum.T, self._z[local.rows] * units])
        y, known = local.values, np.ones(count, bool)
        allowance, nominal = _ROUNDING * law.misfit + _LEAST_ALLOWANCE, np.r_[known, nominal]

        def plainest(powers: Floats, free: Bools, factor: float) -> PowerSum:
            kinds = np.r_[known, self.whole], np.r_[known, self.signed]
            rows = Rows(x, factor * y, local.weights / factor, *kinds)
            return rows.simplified(rows.tuned(powers, free), allowance, nominal)

        def written(plain: PowerSum) -> str:
            own = plain.coefficients, plain.powers[:, count:], plain.free[:, count:]
            whole = Piecewise(*own, plain.powers[:, :count].argmax(axis=1), law.signs, law.parents)
            return whole.text(self._names, nominal[count:])

        which = np.eye(count)[law.sums]
        first = plainest(np.c_[which, law.powers], np.c_[which < 0.0, law.free], 1.0)
        # A multiple of the law is as good, so its longest coefficients are tried as the unit.
        numbers = np.abs(first.coefficients * first.units).tolist()
        longest = sorted(filter(None, numbers), key=lambda c: -len(f"{c:.12g}"))[:_UNITS_TRIED]
        multiples = [plainest(first.powers, first.free, 1.0 / number) for number in longest]
        return min(map(written, [*multiples, first]), key=len)


def _chances(values: Floats) -> Floats:
    """Of failure."""
    return 0.5 - 0.5 * np.tanh(0.5 * values)


def _stiffened(curvature: Floats, share: float) -> Floats:
    return curvature + np.diag(share * np.diag(curvature) + 1e-12)


def _moved(law: Piecewise, move: Floats) -> Piecewise:
    powers, terms = law.powers.copy(), len(law.sums)
    powers[law.free] = np.clip(powers[law.free] + move[terms:], -MOST_POWER, MOST_POWER)
    return replace(law, coefficients=law.coefficients + move[:terms], powers=powers)


def _fixed(law: Piecewise, parameter: int, value: float) -> Piecewise:
    """A coefficient can only be fixed at 0."""
    if parameter < (terms := len(law.sums)):
        return law.only(np.arange(terms) != parameter)
    powers, free = law.powers.copy(), law.free.copy()
    factor = tuple(np.argwhere(free)[parameter - terms])
    powers[factor], free[factor] = value, False
    return replace(law, powers=powers, free=free)
