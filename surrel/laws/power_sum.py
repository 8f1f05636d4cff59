"""A sum of power laws, c1 * x1^a * x2^b + c2 * ..., with its values and its text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Bools, Floats

_LARGEST_LOG = 300.0


def log_sizes(x: Floats) -> Floats:
    return np.log(np.maximum(np.abs(x), 1e-300))


def products(logs: Floats, negative: Floats | None, powers: Floats) -> Floats:
    """Each term without its coefficient, (n, terms). `negative` is 1 where an input is below 0."""
    values = np.exp(np.minimum(logs @ powers.T, _LARGEST_LOG))
    if negative is None:
        return values
    return values * (1.0 - 2.0 * ((negative @ np.round(powers).T).astype(np.int64) & 1))


@dataclass(frozen=True, eq=False)
class PowerSum:
    coefficients: Floats  # (terms,)
    powers: Floats  # (terms, inputs)
    free: Bools  # the powers that a fit may still move
    misfit: float = np.inf  # the weighted sum of squared errors

    def predict(self, x: Floats) -> Floats:
        """NaN where a negative input has a fractional power."""
        values = np.zeros(len(x))
        with np.errstate(all="ignore"):
            for coefficient, powers in zip(self.coefficients, self.powers, strict=True):
                term = np.full(len(x), coefficient)
                for j in np.flatnonzero(powers):
                    term *= x[:, j] ** powers[j]
                values += term
        return values

    @property
    def parameters(self) -> int:
        return len(self.coefficients) + int(self.free.sum())

    @property
    def size(self) -> int:
        """In nodes, as MGGP counts them."""
        return len(self.coefficients) + int(np.count_nonzero(self.powers))

    def shifted(self, offset: float) -> "PowerSum":
        constant = ~self.powers.any(axis=1)
        powers = np.vstack([np.zeros(self.powers.shape[1]), self.powers[~constant]])
        total = offset + self.coefficients[constant].sum()
        return PowerSum(np.r_[total, self.coefficients[~constant]], powers, powers != 0.0)

    def rounded(self, digits: int) -> "PowerSum":
        values = [float(f"{c:.{digits - 1}e}") for c in self.coefficients]
        return replace(self, coefficients=np.array(values))

    def text(self, names: Sequence[str]) -> str:
        """In the formula language, with the positive terms first."""
        terms = sorted(
            zip(self.coefficients.tolist(), self.powers.tolist(), strict=True),
            key=lambda term: (term[0] < 0.0, [power == 0.0 for power in term[1]]),
        )
        written = "".join(
            f" {'-' if c < 0.0 else '+'} {_term(number_text(abs(c)), powers, names)}"
            for c, powers in terms
            if c
        )
        return ("-" * written.startswith(" -") + written[3:]) or "0"


def number_text(value: float) -> str:
    mantissa, exponent = f"{value:.14e}".split("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"
    plain = f"{float(scientific):.15g}"
    return plain if "e" not in plain and len(plain) <= len(scientific) + 2 else scientific


def _term(coefficient: str, powers: Sequence[float], names: Sequence[str]) -> str:
    above, below = (
        [
            name if sign * power == 1.0 else f"{name}^{number_text(abs(power))}"
            for name, power in zip(names, powers, strict=True)
            if sign * power > 0.0
        ]
        for sign in (1.0, -1.0)
    )
    text = "*".join(above if coefficient == "1" and above else [coefficient, *above])
    if len(below) > 1:
        return f"{text}/({'*'.join(below)})"
    return "/".join([text, *below])
