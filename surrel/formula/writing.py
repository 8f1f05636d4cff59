"""Write a formula in another notation, with its operations in the same order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from surrel.formula.parser import Formula

# How tightly a piece of text holds together.
SUM, NEGATED, PRODUCT, POWER, ATOM = range(5)
BINDING = {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT}


class _Piece(NamedTuple):
    text: str
    binding: int = ATOM

    def held(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


@dataclass(frozen=True)
class Language:
    function: Callable[[str], str]
    number: Callable[[float], str] = repr
    signs: Mapping[str, str] = field(default_factory=dict)  # where they differ from ours
    power: str | None = None  # a sign; without one it is the function "pow"
    gap: str = " "


def program_text(formula: Formula, language: Language, names: Mapping[str, str]) -> str:
    def leaf(value: float | str) -> _Piece:
        return _Piece(names[value] if isinstance(value, str) else language.number(value))

    def apply(operation: str, operands: list[_Piece]) -> _Piece:
        a, b, gap = operands[0], operands[-1], language.gap
        if operation == "negative":
            # A spreadsheet reads -a^2 as (-a)^2, so no language is trusted with that.
            return _Piece(f"-{a.held(ATOM)}", NEGATED)
        if operation in BINDING:
            binding, sign = BINDING[operation], language.signs.get(operation, operation)
            left = a.held(min(binding, NEGATED))
            return _Piece(f"{left}{gap}{sign}{gap}{b.held(max(binding + 1, PRODUCT))}", binding)
        if operation == "^" and language.power:
            return _Piece(f"{a.held(ATOM)}{language.power}{b.held(ATOM)}", POWER)
        function = language.function("pow" if operation == "^" else operation)
        return _Piece(f"{function}({f',{gap}'.join(own.text for own in operands)})")

    return formula.folded(leaf, apply).text
