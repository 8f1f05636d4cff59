"""A model as a formula in the user's variables and units.

Only rewrites whose cost is bounded by the model's size are used: the collection of like terms and
powers, and expansion where the number of terms is known to be small. Every shortening is checked
against the model's own predictions.
"""

from collections.abc import Sequence

import numpy as np

from surrel._util.arrays import Floats, Records
from surrel.formula.parser import Formula
from surrel.mggp import algebra
from surrel.mggp.algebra import Sum, add, call, multiply, number, power, scale
from surrel.mggp.genes import nodes as n
from surrel.mggp.model import Model

_NAMES = {op: name for name, op in n.FUNCTIONS.items()}
_EXPONENTS = {n.SQUARE: 2.0, n.CUBE: 3.0, n.INV: -1.0, n.SQRT: 0.5}
_PARITY = {n.SIN: -1.0, n.TAN: -1.0, n.TANH: -1.0, n.COS: 1.0}
_OPPOSITE = {"min": "max", "max": "min"}
_MOST_EXPANDED_TERMS = 40
_MOST_OFFSETS_TRIED = 30
_FULL_DIGITS = 17


def formula_text(model: Model, names: Sequence[str], x: Floats, tolerance: float) -> str:
    """The shortest formula found that is within `tolerance` of the model at the points x."""
    wanted = model.predict(x)
    defined = np.isfinite(wanted)
    values = dict(zip(names, x[defined].T, strict=True))

    def agrees(expression: Sum, digits: int = _FULL_DIGITS) -> bool:
        got = Formula(_text(expression, digits), names)(values)
        return bool(np.all(np.abs(got - wanted[defined]) <= tolerance))

    plain = _expression(model, names)
    texts = []
    for candidate in dict.fromkeys([plain, _expanded(plain)]):
        if not agrees(candidate):
            continue
        for offset in _small_offsets(candidate):
            if agrees(shorter := _without(candidate, offset)):
                candidate = shorter
        digits = next(d for d in range(3, _FULL_DIGITS + 1) if agrees(candidate, d))
        texts.append(_text(candidate, digits))
    return min(texts, key=len, default=_text(plain, _FULL_DIGITS))


def exact_text(model: Model, names: Sequence[str]) -> str:
    """Every digit, with no search for a shorter form."""
    return _text(_expression(model, names), _FULL_DIGITS)


def _expression(model: Model, names: Sequence[str]) -> Sum:
    columns = [
        scale(add(algebra.symbol(name), number(-offset)), 1.0 / divisor)
        for name, (offset, divisor) in zip([*names, *names], model.scaling.tolist(), strict=True)
    ]
    genes = [
        _affine(_gene(tree[:length], columns), weight, 0.0)
        for tree, length, weight in zip(model.trees, model.lengths, model.weights, strict=True)
    ]
    return _affine(add(*genes), 1.0, model.intercept)


def _gene(tree: Records, columns: Sequence[Sum]) -> Sum:
    stack: list[Sum] = []
    for op, column, _, c in tree.tolist():
        if op <= n.VAR:
            stack.append(columns[column] if op == n.VAR else number(c))
        elif op == n.TERM:
            stack[-1] = add(stack[-1], scale(columns[column], c))
        elif op == n.MONOMIAL:
            factor = _unary(n.POWER, c, columns[column % len(columns)])
            stack[-1] = _binary(n.MUL, 0.0, stack[-1], factor)
        elif op < n.AXPY or op == n.TAN:
            stack[-1] = _unary(op, c, stack[-1])
        else:
            stack[-2:] = [_binary(op, c, *stack[-2:])]
    return stack[0]


def _unary(op: int, c: float, a: Sum) -> Sum:
    if op in (n.SHIFT, n.SCALE):
        return _affine(a, 1.0, c) if op == n.SHIFT else _affine(a, c, 0.0)
    factor, rest = _split_factor(a)
    if op == n.ABS:
        return scale(call("abs", rest), abs(factor))
    if factor < 0.0 and op in _PARITY:
        return scale(call(_NAMES[op], scale(a, -1.0)), _PARITY[op])
    if op != n.POWER and op not in _EXPONENTS:
        return call(_NAMES[op], a)
    exponent = _EXPONENTS.get(op, c)
    if not algebra.stays_in_range(factor, exponent):
        return power(a, exponent)
    if op in (n.SQRT, n.POWER) and factor < 0.0:
        factor, rest = -factor, scale(rest, -1.0)
    return scale(power(rest, exponent), factor**exponent)


def _binary(op: int, c: float, a: Sum, b: Sum) -> Sum:
    if op in (n.MIN, n.MAX):
        return _extreme(_NAMES[op], [a, b])
    if op in (n.MUL, n.DIV):
        (p, a), (q, b) = _split_factor(a), _split_factor(b)
        if op == n.MUL:
            return scale(multiply(a, b), p * q)
        return scale(multiply(a, power(b, -1.0)), p / q)
    return add(a, _affine(b, {n.ADD: 1.0, n.SUB: -1.0}.get(op, c), 0.0))


def _branches(a: Sum) -> tuple[str, Sequence[Sum]]:
    """The name and the operands of a min or a max. Anything else has no name."""
    base = algebra.lone_base(a)
    is_extreme = base and base.kind == algebra.CALL and base.name in _OPPOSITE
    return (base.name, base.operands) if base and is_extreme else ("", [a])


def _extreme(name: str, operands: Sequence[Sum]) -> Sum:
    flat = [
        part for a in operands for part in (_branches(a)[1] if _branches(a)[0] == name else [a])
    ]
    distinct = list(dict.fromkeys(flat))
    return call(name, *distinct) if len(distinct) > 1 else distinct[0]


def _affine(a: Sum, factor: float, offset: float) -> Sum:
    """factor * a + offset, taken inside a min or max so that its branches read as failure modes."""
    name, branches = _branches(a)
    if name and factor != 0.0:
        name = name if factor > 0 else _OPPOSITE[name]
        return _extreme(name, [_affine(branch, factor, offset) for branch in branches])
    return add(scale(a, factor), number(offset))


def _split_factor(a: Sum) -> tuple[float, Sum]:
    """A number, and what is left once it is taken out so that the first term has none."""
    factor = next((c for product, c in a if product), 1.0)
    return factor, tuple((product, c / factor) for product, c in a)


def _expanded(a: Sum) -> Sum:
    """Multiply out the polynomial parts of the sum, or of each branch, where that is shorter."""
    name, branches = _branches(a)
    if name:
        return _extreme(name, [_expanded(branch) for branch in branches])
    terms = [
        algebra.expand(term) if algebra.expanded_terms(term) <= _MOST_EXPANDED_TERMS else term
        for term in zip(a)
    ]
    return min(a, add(*terms), key=lambda option: len(_text(option, 4)))


def _small_offsets(a: Sum) -> list[float]:
    """Coefficients of terms in a sum that may be only what rounding left of an exact zero."""
    found = set()
    for total in filter(None, algebra.sums_in(a)):
        largest = max(abs(c) for _, c in total)
        found |= {c for _, c in total if abs(c) < 1e-6 * largest and abs(c) != 1.0}
    return sorted(found, key=lambda c: (abs(c), c))[:_MOST_OFFSETS_TRIED]


def _without(a: Sum, offset: float) -> Sum:
    return algebra.with_numbers(a, lambda c: 0.0 if c == offset else c)


def _text(a: Sum, digits: int) -> str:
    return algebra.text(algebra.with_numbers(a, lambda c: float(f"{c:.{digits}g}")), digits)
