"""Sums of products of powers, in one form that collects like terms and like factors.

This is all the algebra that a formula needs. A general library takes longer to load than a fit.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import NamedTuple

SYMBOL, BRACKET, CALL = range(3)
_MOST_DECADES = 50.0


class Base(NamedTuple):
    """A variable, a sum in brackets, or a function of sums."""

    kind: int
    name: str
    operands: tuple["Sum", ...] = ()


Product = tuple[tuple[Base, float], ...]  # sorted, and each base has its exponent
Sum = tuple[tuple[Product, float], ...]  # sorted, and each product has its coefficient


def number(value: float) -> Sum:
    return (((), float(value)),) if value else ()


def symbol(name: str) -> Sum:
    return _raised(Base(SYMBOL, name), 1.0)


def call(name: str, *operands: Sum) -> Sum:
    return _raised(Base(CALL, name, operands), 1.0)


def lone_base(a: Sum) -> Base | None:
    """The base that `a` consists of, with no coefficient or exponent."""
    match a:
        case ((((base, 1.0),), 1.0),):
            return base
    return None


def add(*sums: Sum) -> Sum:
    coefficients: dict[Product, float] = defaultdict(float)
    for a in sums:
        for product, c in a:
            coefficients[product] += c
    return tuple(sorted(term for term in coefficients.items() if term[1]))


def scale(a: Sum, factor: float) -> Sum:
    return tuple((product, c * float(factor)) for product, c in a if c * factor)


def multiply(a: Sum, b: Sum) -> Sum:
    """Only a number is multiplied into a sum."""
    if not (a and b):
        return ()
    (first, p), (second, q) = _as_term(a), _as_term(b)
    exponents = defaultdict(float, first)
    for base, exponent in second:
        exponents[base] += exponent
    return _term(exponents.items(), p * q)


def power(a: Sum, exponent: float) -> Sum:
    """A fractional power is not taken into a product, whose factors may be negative."""
    product, c = _as_term(a)
    lone = len(product) == 1 and (product[0][1] == 1.0 or product[0][1] % 1.0 != 0.0)
    fits = not product or stays_in_range(c, exponent)
    if fits and (exponent % 1.0 == 0.0 or (c > 0.0 and (lone or not product))):
        return _term(((base, own * exponent) for base, own in product), c**exponent)
    return _raised(Base(BRACKET, "", (a,)), exponent)


def stays_in_range(factor: float, exponent: float) -> bool:
    """Whether a factor may be taken out of a power. Otherwise either part could overflow."""
    return abs(exponent * math.log10(abs(factor) or 1.0)) < _MOST_DECADES


def _raised(base: Base, exponent: float) -> Sum:
    return ((((base, float(exponent)),), 1.0),)


def _as_term(a: Sum) -> tuple[Product, float]:
    return a[0] if len(a) == 1 else (((Base(BRACKET, "", (a,)), 1.0),), 1.0)


def _term(factors: Iterable[tuple[Base, float]], c: float) -> Sum:
    product = tuple(sorted(factor for factor in factors if factor[1]))
    if len(product) == 1 and product[0][0].kind == BRACKET and product[0][1] == 1.0:
        return scale(product[0][0].operands[0], c)
    return scale(((product, 1.0),), c)


def with_numbers(a: Sum, change: Callable[[float], float]) -> Sum:
    """With every coefficient and exponent changed, and like terms collected again."""

    def changed(base: Base) -> Sum:
        operands = [with_numbers(operand, change) for operand in base.operands]
        if base.kind == BRACKET:
            return operands[0]
        return call(base.name, *operands) if base.kind == CALL else symbol(base.name)

    def term(product: Product, c: float) -> Sum:
        factors = (power(changed(base), change(exponent)) for base, exponent in product)
        return scale(reduce(multiply, factors, number(1.0)), change(c))

    return add(*(term(product, c) for product, c in a))


def sums_in(a: Sum) -> Iterator[Sum]:
    yield a
    for product, _ in a:
        for base, _ in product:
            for operand in base.operands:
                yield from sums_in(operand)


def expanded_terms(a: Sum) -> float:
    """A bound on the terms of `expand`. It is infinite unless the brackets hold polynomials."""

    def count(base: Base, exponent: float) -> float:
        if base.kind == CALL or exponent % 1.0 or (base.kind == BRACKET and not 0 < exponent < 20):
            return math.inf
        return min(expanded_terms(base.operands[0]), 1e6) ** exponent if base.operands else 1.0

    return sum(math.prod(count(*factor) for factor in product) for product, _ in a)


def expand(a: Sum) -> Sum:
    def times(left: Sum, right: Sum) -> Sum:
        return add(*(multiply((p,), (q,)) for p in left for q in right))

    def factors(product: Product) -> Iterator[Sum]:
        for base, exponent in product:
            if base.kind == BRACKET:
                yield from [expand(base.operands[0])] * int(exponent)
            else:
                yield _raised(base, exponent)

    return add(*(reduce(times, factors(product), number(c)) for product, c in a))


def text(a: Sum, digits: int) -> str:
    """In the formula language, with the highest powers first, but `1 - x` and not `-x + 1`."""
    bases = sorted({base for product, _ in a for base, _ in product})
    terms = sorted(a, key=lambda term: [-dict(term[0]).get(base, 0.0) for base in bases])
    if len(a) == 2 and not a[0][0] and a[0][1] > 0.0 > a[1][1]:
        terms = list(a)
    written = "".join(
        f" {'-' if c < 0.0 else '+'} {_term_text(product, abs(c), digits)}" for product, c in terms
    )
    return ("-" * written.startswith(" -") + written[3:]) or "0"


def _term_text(product: Product, c: float, digits: int) -> str:
    above, below = (
        [_power_text(base, sign * e, digits) for base, e in product if sign * e > 0.0]
        for sign in (1.0, -1.0)
    )
    written = "*".join(above if c == 1.0 and above else [_number_text(c, digits), *above])
    return f"{written}/({'*'.join(below)})" if len(below) > 1 else "/".join([written, *below])


def _power_text(base: Base, exponent: float, digits: int) -> str:
    operands = ", ".join(text(operand, digits) for operand in base.operands)
    written = base.name if base.kind == SYMBOL else f"{base.name}({operands})"
    if exponent == 0.5:
        return f"sqrt{written}" if base.kind == BRACKET else f"sqrt({written})"
    return written if exponent == 1.0 else f"{written}^{_number_text(exponent, digits)}"


def _number_text(value: float, digits: int) -> str:
    return str(int(value)) if value < 1e6 and value % 1.0 == 0.0 else f"{value:.{digits}g}"
