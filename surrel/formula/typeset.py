"""A formula as mathematics, in HTML or in LaTeX. Both forms can break across lines."""

import html
import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from surrel.errors import InputError
from surrel.formula.operations import COMPARISONS
from surrel.formula.parser import Formula, names_in
from surrel.formula.writing import ATOM, BINDING, NEGATED, POWER, PRODUCT, SUM

# A fraction or a root cannot break, so one with more symbols than this is written in a line.
_WIDEST_UNBROKEN, _WIDEST_NUMBER = 44, 14
_GREEK = (
    "alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda",
    "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega", "Gamma",
    "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega",
)  # fmt: skip
_LETTERS = {
    name: unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.replace('mbd', 'md')}"
    )
    for name in _GREEK
}
_COMMANDS = {letter: rf"{{\{name}}}" for name, letter in _LETTERS.items()}


class _Markup(NamedTuple):
    letters: Callable[[str, bool], str]  # the flag asks for italics
    subscript: str
    power: str
    fraction: str
    root: str
    absolute: str
    spelling: Callable[[str], str]  # of a function or a comparison
    times: str
    by_number: str
    minus: str
    branch: str  # between the long arguments of min and max


class _Piece(NamedTuple):
    text: str
    width: int
    binding: int = ATOM
    starts_with_digit: bool = False
    call: str = ""
    operands: tuple["_Piece", ...] = ()

    def held(self, binding: int) -> "_Piece":
        return self if self.binding >= binding else _Piece(f"({self.text})", self.width + 2)


def _html_letters(text: str, italic: bool) -> str:
    return f"<var>{html.escape(text)}</var>" if italic else html.escape(text)


def _latex_letters(text: str, italic: bool) -> str:
    written = "".join(
        _COMMANDS.get(c) or (r"\_" if c == "_" else c if c.isascii() else rf"\mbox{{{c}}}")
        for c in text
    )
    single = (len(text) == 1 and italic) or text.isdigit()
    return written if single else rf"\math{'it' if italic else 'rm'}{{{written}}}"


_HTML_SPELLINGS = {
    "<": "&lt;",
    "<=": "&le;",
    ">": "&gt;",
    ">=": "&ge;",
    "log10": "log<sub>10</sub>",
}
_LATEX_SPELLINGS = {
    "<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "log10": r"\log_{10}", "asin": r"\arcsin",
    "acos": r"\arccos", "atan": r"\arctan",
    **{name: rf"\mathrm{{{name}}}" for name in ("atan2", "sign", "floor", "ceil", "if")},
}  # fmt: skip
_HTML = _Markup(
    _html_letters,
    subscript="{}<sub>{}</sub>",
    power="{}<sup>{}</sup>",
    fraction='<span style="display:inline-block;vertical-align:middle;text-align:center;'
    'white-space:nowrap;line-height:1.45"><span style="display:block;border-bottom:1px solid;'
    'padding:0 .15em">{}</span><span style="display:block">{}</span></span>',
    root='<span style="white-space:nowrap">&radic;<span style="border-top:1px solid">{}</span>'
    "</span>",
    absolute="|{}|",
    spelling=lambda name: _HTML_SPELLINGS.get(name, name),
    times="&thinsp;",
    by_number="&thinsp;&middot;&thinsp;",
    minus="&minus;",
    branch=",<br>&emsp;&emsp;",
)
_LATEX = _Markup(
    _latex_letters,
    subscript="{}_{{{}}}",
    power="{}^{{{}}}",
    fraction=r"\frac{{{}}}{{{}}}",
    root=r"\sqrt{{{}}}",
    absolute=r"\mathopen|{}\mathclose|",
    spelling=lambda name: _LATEX_SPELLINGS.get(name, f"\\{name}"),
    times=r"\,\penalty2000 ",  # a line breaks inside a product only if it must
    by_number=r" \cdot ",
    minus="-",
    branch=r",\allowbreak ",
)


def typeset_formula(name: str, text: str) -> str:
    """The equation as HTML. A formula that is too long to parse is shown as plain text."""
    try:
        equation = _equation(name, Formula(text, names_in(text)), _HTML)
    except InputError:
        equation = html.escape(f"{name} = {text}")
    style = "font-family:Cambria,'STIX Two Text',Georgia,serif;font-size:1.1em;line-height:2"
    return f'<span style="{style}">{equation}</span>'


def as_latex(name: str, formula: Formula) -> str:
    return _equation(name, formula, _LATEX)


def latex_name(name: str) -> str:
    return _name(name, _LATEX).text


def _equation(name: str, formula: Formula, markup: _Markup) -> str:
    right = formula.folded(
        lambda value: _name(value, markup) if isinstance(value, str) else _number(value, markup),
        lambda operation, operands: _applied(operation, operands, markup),
    )
    return f"{_name(name, markup).text} = {right.text}"


def _name(name: str, markup: _Markup) -> _Piece:
    """A1 and f_y get a subscript, and sigma becomes its Greek letter."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|([0-9]+))", name)
    stem, index = (parts[1], parts[2] or parts[3]) if parts else (name, "")
    text = markup.letters(_LETTERS.get(stem, stem), True)
    text = markup.subscript.format(text, markup.letters(index, False)) if index else text
    return _Piece(text, len(name))


def _number(value: float, markup: _Markup) -> _Piece:
    short = f"{value:g}"
    exact = f"{Decimal(repr(value)).normalize():e}" if "e" in short else repr(value)
    digits, _, exponent = (short if float(short) == value else exact).partition("e")
    if not exponent:
        return _Piece(digits, len(digits), ATOM, True)
    text = markup.power.format("10", str(int(exponent)).replace("-", markup.minus))
    text = text if digits == "1" else f"{digits}{markup.by_number}{text}"
    return _Piece(text, len(digits) + 5, PRODUCT, True)


def _applied(operation: str, operands: list[_Piece], markup: _Markup) -> _Piece:
    a, b, width = operands[0], operands[-1], sum(piece.width for piece in operands) + 1
    if operation == "negative":
        return _Piece(markup.minus + a.held(PRODUCT).text, width, NEGATED)
    if operation == "^":
        text = markup.power.format(a.held(ATOM).text, b.text)
        return _Piece(text, width, POWER, a.held(ATOM).starts_with_digit)
    if operation == "/" and max(a.width, b.width) <= _WIDEST_UNBROKEN:
        return _Piece(markup.fraction.format(a.text, b.text), max(a.width, b.width), POWER, True)
    if operation in BINDING:
        return _joined(operation, a, b, markup)
    if operation in COMPARISONS:
        text = f"{a.held(SUM).text} {markup.spelling(operation)} {b.held(SUM).text}"
        return _Piece(text, width + 2, SUM - 1)
    if operation == "abs":
        return _Piece(markup.absolute.format(a.text), width)
    if operation == "sqrt":
        if width <= _WIDEST_UNBROKEN:
            return _Piece(markup.root.format(a.text), width, POWER)
        return _Piece(markup.power.format(a.held(ATOM).text, "1/2"), width, POWER)
    if operation in ("min", "max"):
        operands = [
            p
            for piece in operands
            for p in (piece.operands if piece.call == operation else [piece])
        ]
    is_long = width > _WIDEST_UNBROKEN and min(piece.width for piece in operands) > _WIDEST_NUMBER
    between = markup.branch if is_long else ", "
    text = f"{markup.spelling(operation)}({between.join(piece.text for piece in operands)})"
    return _Piece(text, width + 4, ATOM, False, operation, tuple(operands))


def _joined(operation: str, a: _Piece, b: _Piece, markup: _Markup) -> _Piece:
    width = a.width + b.width + 1
    if BINDING[operation] == SUM:
        sign = markup.minus if operation == "-" else "+"
        return _Piece(f"{a.held(SUM).text} {sign} {b.held(PRODUCT).text}", width + 2, SUM)
    # a/b c reads as a/(b c), so a quotient that is followed by a factor gets brackets.
    a, b = (
        a.held(ATOM if a.call == "/" else NEGATED),
        b.held(PRODUCT if operation == "*" else POWER),
    )
    b = b.held(ATOM) if b.call == "/" else b
    sign = " / " if operation == "/" else markup.by_number if b.starts_with_digit else markup.times
    binding = min(a.binding, PRODUCT)
    return _Piece(f"{a.text}{sign}{b.text}", width, binding, a.starts_with_digit, operation)
