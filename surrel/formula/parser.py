"""Parse a formula into a postfix program of numpy operations, and interpret it."""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from surrel._util.arrays import Floats
from surrel.errors import InputError, suggestion
from surrel.formula.fields import Elements, Fields, batches, elementwise
from surrel.formula.hints import function_hint
from surrel.formula.operations import COMPARISONS, FUNCTIONS, result_of
from surrel.formula.tokens import Token, canonical_name, syntax_error, tokenize

MAX_LENGTH = 50_000
MAX_NESTING = 100

# A number to push, a name such as x or E[3], or an operation with the number of its operands.
_Instruction = float | str | tuple[str, int]
_COUNTS = {1: "one argument", 2: "two arguments", 3: "three arguments"}
_JOINING = ("+", 2), ("-", 2), ("min", 2), ("max", 2)
T = TypeVar("T")


class Formula:
    """A formula over the given names. Raises `InputError` for anything outside the language.

    It may index and reduce the `fields`, whose coefficients must be among its values.
    """

    def __init__(self, text: str, names: Iterable[str], fields: Fields | None = None) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(
                f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. "
                "Use a Python function for a model this long."
            )
        self.text, self._program = text, _Parser(text, names, fields or {}).parse()
        leaves = (step for step in self._program if isinstance(step, str))
        self.names = frozenset(leaf.partition("[")[0] for leaf in leaves)
        self._fields = {name: field for name, field in (fields or {}).items() if name in self.names}

    def __call__(self, values: Mapping[str, Floats | float]) -> Floats:
        """The value for arrays that broadcast together; NaN or infinite where it is undefined."""
        with np.errstate(all="ignore"):
            if self._fields:
                return self._with_fields(values)
            value = self.folded(lambda at: values[at] if isinstance(at, str) else at, result_of)
        return np.asarray(value, dtype=float)

    def _with_fields(self, values: Mapping[str, Any]) -> Floats:
        def batch(rows: slice) -> Floats:
            part = {name: v[..., rows] if np.ndim(v) else v for name, v in values.items()}

            def leaf(step: float | str) -> Any:
                if not isinstance(step, str):
                    return step
                name, _, index = step.partition("[")
                if index:
                    return self._fields[name].at(part, int(index[:-1]))
                return Elements(self._fields[name].at(part)) if name in self._fields else part[name]

            return np.atleast_1d(self.folded(leaf, elementwise))

        shape = np.shape(values[next(iter(self._fields.values())).coefficients[0]])
        whole = {name: field for name, field in self._fields.items() if name in self._program}
        parts = batches(shape[-1], whole) if whole and shape else [slice(None)]
        found = np.concatenate(list(map(batch, parts)), axis=-1)
        return found if shape else found[..., 0]

    def with_factors(self, most: int) -> tuple["Formula", list[str]]:
        """A copy in which a new variable multiplies each term, and the names of those variables.

        A term is an operand of a sum, a min or a max. The `most` outermost ones are taken.
        """
        ends, terms = list[int](), list[tuple[int, int]]()  # each term's operation, and its end
        for at, step in enumerate(self._program):
            if isinstance(step, tuple):
                if step in _JOINING:
                    terms += [(at, end) for end in ends[-2:] if self._program[end] not in _JOINING]
                del ends[-step[1] :]
            ends.append(at)
        names = {end: f"#{end}" for _, end in terms[-most:]}
        adjusted, program = copy.copy(self), list[_Instruction]()
        for at, step in enumerate(self._program):
            program += [step, names[at], ("*", 2)] if at in names else [step]
        adjusted._program = program  # noqa: SLF001
        return adjusted, list(names.values())

    def folded(self, leaf: Callable[[float | str], T], apply: Callable[[str, list[T]], T]) -> T:
        """Build a result from the leaves up. `apply` gets an operator's sign or a function."""
        stack: list[T] = []
        for step in self._program:
            if isinstance(step, tuple):
                stack[-step[1] :] = [apply(step[0], stack[-step[1] :])]
            else:
                stack.append(leaf(step))
        return stack[0]


def names_in(text: str) -> list[str]:
    """The names of a formula's variables and constants, in order and once each."""
    pairs = pairwise(tokenize(text[:MAX_LENGTH]))
    names = (canonical_name(a.text) for a, b in pairs if a.kind == "name" and b.kind != "(")
    return [name for name in dict.fromkeys(names) if name != "pi"]


class _Parser:
    """Recursive descent. Powers bind tightest and group to the right, so -x^2 is -(x^2)."""

    def __init__(self, text: str, names: Iterable[str], fields: Fields) -> None:
        self._text, self._tokens, self._nesting = text, tokenize(text)[::-1], 0
        self._names = {canonical_name(name): name for name in (*names, *fields)}
        self._fields, self._program = fields, list[_Instruction]()
        self._sizes: list[int] = []  # of each operand on the stack; 0 for a number

    def parse(self) -> list[_Instruction]:
        first = self._tokens[-1]
        self._comparison()
        self._expect("end")
        if isinstance(last := self._program[-1], tuple) and last[0] in COMPARISONS:
            # As a limit state, its 0 would mean failure wherever the comparison is false.
            raise InputError(
                "it is a comparison, and must be a number. Write only the expression g; failure "
                "is g <= 0. Use a comparison as in if(a < b, 1, 0)."
            )
        if self._sizes[0]:
            problem = "it gives a value for each point of a field. Reduce it with min or max."
            raise self._error(first, problem)
        return self._program

    def _accept(self, *kinds: str) -> Token | None:
        return self._tokens.pop() if self._tokens[-1].kind in kinds else None

    def _expect(self, kind: str) -> None:
        token = self._tokens.pop()
        if token.kind == kind:
            return
        problem = {
            "end": "a closing bracket is missing.",
            ")": "this bracket closes nothing.",
            ",": "a comma only separates the arguments of a function. Write decimals as 1.5.",
            **dict.fromkeys("[]", "only an array takes an index. Use round brackets."),
            **dict.fromkeys(COMPARISONS, "write a < b < c as (a < b) * (b < c)."),
        }.get(token.kind, "an operator is missing. Write a product as 2 * x.")
        raise self._error(token, problem)

    def _error(self, token: Token, problem: str) -> InputError:
        return syntax_error(self._text, token.position, problem)

    def _push(self, leaf: float | str, size: int = 0) -> None:
        self._program.append(leaf)
        self._sizes.append(size)

    def _apply(self, token: Token, operation: str, count: int) -> None:
        sizes = sorted(set(self._sizes[-count:]) - {0})
        if len(sizes) > 1:
            raise self._error(token, f"fields of {sizes[0]} and {sizes[1]} points do not combine.")
        self._sizes[-count:] = sizes or [0]
        self._program.append((operation, count))

    def _comparison(self) -> None:
        self._sum()
        if sign := self._accept(*COMPARISONS):
            self._sum()
            self._apply(sign, sign.kind, 2)

    def _sum(self) -> None:
        self._product()
        while sign := self._accept("+", "-"):
            self._product()
            self._apply(sign, sign.kind, 2)

    def _product(self) -> None:
        self._factor()
        while sign := self._accept("*", "/"):
            self._factor()
            self._apply(sign, sign.kind, 2)

    def _factor(self) -> None:
        if self._nesting > MAX_NESTING:
            problem = f"it nests more than {MAX_NESTING} deep. Use a Python function instead."
            raise self._error(self._tokens[-1], problem)
        self._nesting += 1
        if sign := self._accept("+", "-"):
            self._factor()
            if sign.kind == "-":
                self._apply(sign, "negative", 1)
        else:
            self._atom()
            if sign := self._accept("^"):
                self._factor()
                self._apply(sign, "^", 2)
        self._nesting -= 1

    def _atom(self) -> None:
        token = self._tokens.pop()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error(token, "this number is too large. The limit is 1.8e308.")
            self._push(float(token.text))
        elif token.kind == "(":
            self._comparison()
            self._expect(")")
        elif token.kind == "[":
            raise self._error(token, "only an array takes an index. Use round brackets.")
        elif token.kind != "name":
            raise self._error(token, "a number, a name or an opening bracket is missing.")
        elif self._accept("("):
            self._call(token)
        else:
            self._name(token)

    def _name(self, token: Token) -> None:
        name = canonical_name(token.text)
        if (known := self._names.get(name, "")) in self._fields:
            self._field(known, self._fields[known].size)
        elif known or name == "pi":
            self._push(known or math.pi)
        elif name in FUNCTIONS:
            raise self._error(token, f"'{name}' is a function. Write {name}(...).")
        else:
            hint = suggestion(name, [*self._names.values(), "pi"])
            raise self._error(token, f"'{token.text[:60]}' is no variable or constant. {hint}")

    def _field(self, name: str, size: int) -> None:
        if not self._accept("["):
            self._push(name, size)
            return
        index = self._tokens.pop()
        if not (index.text.isdigit() and float(index.text) < size and self._accept("]")):
            problem = f"{name} has {size} points. Write {name}[0] to {name}[{size - 1}]."
            raise self._error(index, problem)
        self._push(f"{name}[{int(float(index.text))}]")

    def _call(self, token: Token) -> None:
        if token.text not in FUNCTIONS:
            hint = function_hint(token.text, FUNCTIONS)
            if canonical_name(token.text) in self._names:
                hint = f"Write a product as {token.text} * (...)."
            raise self._error(token, f"'{token.text[:60]}' is no function. {hint}")
        (operation, wanted), count = FUNCTIONS[token.text], 1
        is_extreme = operation in ("min", "max")
        self._comparison()
        while self._accept(","):
            self._comparison()
            count += 1
            if is_extreme:
                self._apply(token, operation, 2)
        self._expect(")")
        if not is_extreme:
            if count != wanted:
                raise self._error(token, f"{token.text} takes {_COUNTS[wanted]}, not {count}.")
            self._apply(token, operation, count)
        elif count == 1:
            if not self._sizes[-1]:
                raise self._error(token, f"{token.text} takes two or more arguments, or an array.")
            self._apply(token, operation, 1)
            self._sizes[-1] = 0
