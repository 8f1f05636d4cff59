"""Read the table of results that comes back to `tell`, as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from surrel.errors import InputError, suggestion, within
from surrel.evaluation.readings import fortran_number
from surrel.formula.tokens import canonical_name
from surrel.study.text import read_text

MAX_BYTES = 50_000_000
_FAILED = ("failed", "fail", "nan", "error")
_HEADER_WITHIN = 20
# A spreadsheet may round a point to the digits that it shows, but by no more than this share.
_ROUNDING = 0.01

Told = dict[int, dict[str, float] | None]


def number_column(taken: Sequence[str]) -> str:
    """The heading of the runs' numbers, which no variable or response may share."""
    return "run number" if "run" in map(str.lower, taken) else "run"


def read_told(
    path: Path, asked: Mapping[int, Mapping[str, float]], responses: Sequence[str]
) -> Told:
    """The filled rows by their numbers, with None for a failed run. Empty ones can wait."""
    with within(str(path)):
        names = list(next(iter(asked.values()), {}))
        key = number_column([*names, *responses])
        rows, delimiter = _rows(read_text(path, MAX_BYTES), key)
        (_, header), told = rows[0], Told()
        columns = {name: _column(name, header) for name in (key, *responses, *names)}
        for name in responses:
            if columns[name] is None:
                raise InputError(f"the column '{name}' is missing. {suggestion(name, header)}")
        for line, row in rows[1:]:
            if len(row) < len(header):
                row += [""] * (len(header) - len(row))
            cells = {name: row[at] for name, at in columns.items() if at is not None}
            with within(f"line {line}"):
                if any(row[len(header) :]):
                    raise InputError("it has more cells than the header. Write decimals as 1.5.")
                if any(cells[name] for name in responses):
                    number = _run_number(cells.pop(key), asked, delimiter)
                    values = _responses(cells, responses, asked[number], delimiter)
                    if told.setdefault(number, values) != values:
                        raise InputError(f"run {number} is given twice, differently. Remove one.")
        return told


def _rows(text: str, key: str) -> tuple[list[tuple[int, list[str]]], str]:
    """From the header on, with line numbers."""
    lines = io.StringIO(text.replace("\x1a", "")).readlines()
    for start, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in ",;\t|":
            try:
                header = [
                    cell.strip().lower()
                    for cell in next(
                        csv.reader([line], delimiter=delimiter, skipinitialspace=True), []
                    )
                ]
                if key in header and len(header) > 1:
                    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
                    return [
                        (start + reader.line_num, [c.strip() for c in row]) for row in reader
                    ], delimiter
            except csv.Error as error:
                raise InputError(f"it is no CSV table: {error}.") from None
    raise InputError(f"no header has the column '{key}'. Fill in the CSV file that 'ask' wrote.")


def _column(name: str, header: Sequence[str]) -> int | None:
    """By its exact name if there is one, since E and e may both be in use."""
    for spelling in (canonical_name, lambda text: canonical_name(text).lower()):
        found = [at for at, cell in enumerate(header) if spelling(cell) == spelling(name)]
        if len(found) > 1:
            raise InputError(f"the column '{name}' is there twice. Remove one.")
        if found:
            return found[0]
    return None


def _number(name: str, cell: str, delimiter: str) -> float:
    text = canonical_name(cell).replace("\u2212", "-")
    # Semicolons come with decimal commas, and then it is the point that may group thousands.
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{'.' if delimiter == ';' else ','}]\d{{3}}", text):
        plain = "1234 or 1,234" if delimiter == ";" else "1234 or 1.234"
        raise InputError(f"{name}: {cell!r} is ambiguous. Write {plain}, or add a digit.")
    if grouped := re.fullmatch(r"[-+]?\d{1,3}([., '])\d{3}(\1\d{3})*(?!\1)[.,]\d+", text):
        text = text.replace(grouped[1], "")
    value = fortran_number(text if "." in text else text.replace(",", "."))
    if value is None:
        raise InputError(
            f"{name}: {cell[:40]!r} is no number. Write 'failed' if the run gave none."
        )
    return value


def _run_number(cell: str, asked: Mapping[int, object], delimiter: str) -> int:
    number = _number("run", cell, delimiter) if cell else None
    if number is None or number not in asked:
        raise InputError(
            f"run {cell[:20]!r} was never asked for with this model. Use the numbers of 'ask'."
        )
    return int(number)


def _responses(
    cells: Mapping[str, str], responses: Sequence[str], point: Mapping[str, float], delimiter: str
) -> dict[str, float] | None:
    for name, value in point.items():
        if cells.get(name) and not _agrees(
            _number(name, cells[name], delimiter), value, cells[name]
        ):
            raise InputError(
                f"{name} is {cells[name][:30]}, but this run was asked at {value:.6g}. Keep each "
                "row together, and run the points as they were asked."
            )
    if any(cells[name].lower() in _FAILED or set(cells[name]) == {"*"} for name in responses):
        return None
    return {name: _number(name, cells[name], delimiter) for name in responses}


def _agrees(shown: float, asked: float, cell: str) -> bool:
    decimals = re.fullmatch(r"[^.,]*[.,](\d+)", cell)
    return abs(shown - asked) <= max(
        _ROUNDING * abs(asked), 0.5 * 10.0 ** -len(decimals[1]) if decimals else 0.0
    )
