"""Fit a sum of power laws to rows of data, and shorten it.

Powers move by Gauss-Newton steps with the coefficients solved for (variable projection). The cost
of fixing a parameter is read from the inverse Hessian, as in Hassibi & Stork (1993).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel.laws.power_sum import PowerSum, log_sizes, products

# A term of a sum whose powers are all tiny is a logarithm, made of two large numbers that cancel.
LEAST_POWER, MOST_POWER = 0.3, 8.0
# Powers are tried as multiples of one over these: whole numbers first, then halves and decimals.
_DENOMINATORS = (1, 2, 10, 4, 20, 100, 3, 1e3, 1e4, 1e6, 1e8, 1e10, 1e12)
_SMALL_GAIN, _RIDGE = 0.02, 1e-13


class Rows:
    """Points x (n, d) with values y. Each error is multiplied by its row's `weight`.

    An input that `may_be_negative`, here or where the formula will be used, takes whole powers.
    One that is `signed`, and so often near zero, takes only positive ones.
    """

    def __init__(
        self,
        x: Floats,
        y: Floats,
        weight: Floats,
        may_be_negative: Bools | bool = False,
        signed: Bools | bool = False,
    ) -> None:
        self.x, self.y, self.weight, self.target = x, y, weight, y * weight
        self.invertible = (np.all(x > 0.0, axis=0) | np.all(x < 0.0, axis=0)) & ~np.asarray(signed)
        self.positive = self.invertible & (x[0] > 0.0)
        self.whole = ~self.positive | may_be_negative
        self.logs, self.negative = (
            log_sizes(x),
            (x < 0.0).astype(np.float64) if (x < 0.0).any() else None,
        )
        self.centred_logs = self.logs - self.logs.mean(axis=0)

    def terms(self, powers: Floats) -> Floats:
        return products(self.logs, self.negative, powers) * self.weight[:, None]

    def fitted(self, powers: Floats, free: Bools) -> PowerSum:
        """These terms with their best coefficients."""
        terms = self.terms(powers)
        coefficients = solve(terms, self.target)
        errors = terms @ coefficients - self.target
        return PowerSum(coefficients, powers, free, float(errors @ errors))

    def jacobian(self, law: PowerSum) -> Floats:
        """By each coefficient, and then by each free power."""
        terms, (k, j) = self.terms(law.powers), np.nonzero(law.free)
        return np.hstack([terms, terms[:, k] * law.coefficients[k] * self.centred_logs[:, j]])

    def tuned(self, powers: Floats, free: Bools, steps: int = 4) -> PowerSum:
        law = self.fitted(powers, free)
        for _ in range(steps if free.any() else 0):
            step = np.zeros(powers.shape)
            step[free] = solve(self.jacobian(law), self.target)[len(powers) :]
            step /= max(np.abs(step).max(), 1.0)
            for length in (1.0, 0.3):
                moved = np.clip(law.powers + length * step, -MOST_POWER, MOST_POWER)
                if len(moved) > 1:
                    largest = np.abs(moved).max(axis=1, keepdims=True) + 1e-300
                    moved = np.where(free, moved * np.maximum(LEAST_POWER / largest, 1.0), moved)
                if (trial := self.fitted(moved, free)).misfit < law.misfit:
                    break
            else:
                break
            law, gain = trial, 1.0 - trial.misfit / law.misfit
            if gain < _SMALL_GAIN:
                break
        return law

    def pruned(self, law: PowerSum) -> PowerSum:
        """Without the term or the free factor that does least."""
        count, powers, free = len(law.powers), law.powers.copy(), law.free.copy()
        values, covariance = np.r_[law.coefficients, powers[free]], _covariance(self.jacobian(law))
        costs = values**2 / np.diag(covariance)
        costs[:count] = np.where(count > 1, costs[:count], np.inf)
        least = int(costs.argmin())
        if least < count:
            return self.tuned(np.delete(powers, least, 0), np.delete(free, least, 0))
        factor = tuple(np.argwhere(free)[least - count])
        powers[factor], free[factor] = 0.0, False
        return self.tuned(powers, free)

    def simplified(
        self, law: PowerSum, allowance: float, nominal: Floats | None = None
    ) -> PowerSum:
        """With the plainest numbers. Each change may add `allowance` to the misfit."""
        if (forced := law.free & self.whole).any():
            law = self.tuned(np.where(forced, law.powers.round(), law.powers), law.free & ~forced)
        while len(law.powers) > 1:
            if (shorter := self.pruned(law)).misfit > law.misfit + allowance:
                break
            law = shorter
        for denominator in _DENOMINATORS:
            if law.free.any():
                law = self._with_round_powers(law, denominator, allowance)
        powers = np.unique(law.powers + 0.0, axis=0)
        law = self.fitted(powers, np.zeros(powers.shape, bool))
        if nominal is not None:
            law = replace(law, nominal=np.where(self.positive & (nominal > 0.0), nominal, 1.0))
        return self._with_few_digits(law, allowance)

    def _with_round_powers(self, law: PowerSum, denominator: float, allowance: float) -> PowerSum:
        count, powers, free = len(law.powers), law.powers.copy(), law.free.copy()
        values, unfixed = powers[free], np.ones(int(free.sum()), bool)
        covariance = _covariance(self.jacobian(law))[count:, count:]
        _fix(
            values,
            covariance,
            unfixed,
            lambda v: np.round(v * denominator) / denominator,
            allowance,
        )
        if unfixed.all():
            return law
        powers[law.free], free[law.free] = values, unfixed
        trial = self.tuned(powers, free)
        return trial if trial.misfit <= law.misfit + 2.0 * allowance * np.sum(~unfixed) else law

    def _with_few_digits(self, law: PowerSum, allowance: float) -> PowerSum:
        units = law.units
        terms, values = self.terms(law.powers) / units, law.coefficients * units
        covariance, unfixed = _covariance(terms), np.ones(len(values), bool)
        for digits in range(15):

            def rounded(v: Floats, digits: int = digits) -> Floats:
                return np.array([float(f"{c:.{digits}e}") for c in v])

            _fix(values, covariance, unfixed, rounded, allowance)
        errors = terms @ values - self.target
        return replace(law, coefficients=values / units, misfit=float(errors @ errors))


def solve(columns: Floats, target: Floats) -> Floats:
    norms = np.sqrt(np.einsum("nk,nk->k", columns, columns)) + 1e-150
    if not np.isfinite(norms).all():
        return np.zeros(len(norms))
    return np.linalg.lstsq(columns / norms, target, rcond=1e-11)[0] / norms


def gains(basis: Floats, errors: Floats, columns: Floats, least: float) -> Floats:
    """How far the misfit would fall with each row of `columns` as a new parameter's derivatives.

    The rows of `basis` are orthonormal, and span those of the present parameters. A column gains
    nothing if they leave under the `least` share of it, which rounding alone can do.
    """
    errors = (errors - basis.T @ (basis @ errors)).astype(columns.dtype)
    sizes = np.einsum("kn,kn->k", columns, columns)
    unexplained = sizes - np.sum((columns @ basis.T.astype(columns.dtype)) ** 2, axis=1)
    found = np.where(unexplained > least * sizes, (columns @ errors) ** 2 / unexplained, 0.0)
    return np.nan_to_num(found, posinf=0.0)


def _covariance(columns: Floats) -> Floats:
    norms = np.sqrt(np.einsum("nk,nk->k", columns, columns)) + 1e-150
    unit = np.nan_to_num(columns / norms)
    return np.linalg.inv(unit.T @ unit + _RIDGE * np.eye(len(norms))) / np.outer(norms, norms)


def _fix(
    values: Floats,
    covariance: Floats,
    unfixed: Bools,
    rounded: Callable[[Floats], Floats],
    allowance: float,
) -> None:
    """Round the values that can afford it, the cheapest first, and move the others to make up.

    All three arrays are changed in place.
    """
    while unfixed.any():
        wanted, variances = rounded(values), np.maximum(np.diag(covariance), 1e-300)
        costs = np.where(unfixed, (wanted - values) ** 2 / variances, np.inf)
        if not costs[i := int(costs.argmin())] <= allowance:
            return
        unfixed[i] = False
        slopes = np.where(unfixed, covariance[i] / variances[i], 0.0)
        values += slopes * (wanted[i] - values[i])
        covariance -= np.outer(slopes, covariance[i])
        values[i] = wanted[i]
