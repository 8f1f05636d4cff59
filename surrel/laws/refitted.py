"""A hand formula with a few of its numbers fitted anew, which its author can still read."""

from collections.abc import Callable, Sequence

import numpy as np

from surrel._util.arrays import Floats
from surrel.formula.tokens import Token, tokenize
from surrel.laws.writing import number_text

_MOST_CHANGED, _DIGITS, _EVALUATIONS = 5, 3, 12
# One more number is changed only if it leaves at most this share of the misfit.
_WORTH_A_CHANGE = 0.7
# Changing a number by a factor of e costs as much as a miss of this share of the spread of g.
_PRIOR, _UNDEFINED = 0.02, 1e3


def refitted(text: str, values_of: Callable[[str], Floats], g: Floats, say: Floats) -> list[str]:
    """With none of its numbers changed, then one, and so on. A multiple of g is as good as g.

    `values_of` evaluates a formula at the points of g, and `say` is how much each counts.
    """
    from scipy.optimize import least_squares  # it is slow to import, and few studies come here

    numbers, g, say = _coefficients(text), g / (g.std() + 1e-300), say / np.linalg.norm(say)
    own = values_of(text)
    if not (np.isfinite(own).all() and (unit := float(np.median(np.abs(own - np.median(own)))))):
        return []

    def misses(logs: Floats) -> Floats:
        """The first of the `logs` is that of the multiple."""
        values = values_of(_written(text, numbers, logs[1:], 17)) * np.exp(logs[0]) / unit
        return np.r_[say * np.arcsinh(np.nan_to_num(values - g, nan=_UNDEFINED)), _PRIOR * logs[1:]]

    def fitted(start: Floats, free: list[int]) -> tuple[float, Floats, list[int]]:
        axes = np.eye(len(start))[free]
        found = least_squares(
            lambda moves: misses(start + moves @ axes),
            np.zeros(len(free)),
            bounds=(-5.0, 5.0),
            max_nfev=_EVALUATIONS,
        )
        return found.cost, start + found.x @ axes, free

    (misfit, logs, free), texts = fitted(np.zeros(1 + len(numbers)), [0]), [text]
    for _ in range(min(len(numbers), _MOST_CHANGED)):
        trials = (fitted(logs, [*free, i]) for i in range(len(logs)) if i not in free)
        best = min(trials, key=lambda trial: trial[0])
        if best[0] > _WORTH_A_CHANGE * misfit:
            break
        misfit, logs, free = best
        texts.append(_written(text, numbers, logs[1:], _DIGITS))
    return texts


def _coefficients(text: str) -> list[Token]:
    """Its numbers, except for powers, indices, and the 1 that a ratio is set against."""
    tokens = [token for token in tokenize(text) if token.kind not in ("(", "-")]
    return [
        token
        for before, token in zip([tokens[-1], *tokens], tokens, strict=False)
        if token.kind == "number" and before.kind not in ("^", "[") and float(token.text) != 1.0
    ]


def _written(text: str, numbers: Sequence[Token], logs: Floats, digits: int) -> str:
    for token, log in reversed(list(zip(numbers, logs.tolist(), strict=True))):
        if log:
            value = float(f"{float(token.text) * np.exp(log):.{digits}g}")
            end = token.position + len(token.text)
            text = text[: token.position] + number_text(value) + text[end:]
    return text
