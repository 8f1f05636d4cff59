"""Exported formulas are run in their own languages, with names and titles that could break out."""

import csv
import json
import runpy
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import surrel
from surrel.formula.parser import Formula
from surrel.formula.writing import Language, program_text

NAMES = ["lambda", "I", "exp", "σ_y", "np", "unused"]
FORMULA = (
    "-lambda^2 + 2^-I^2 - (exp - σ_y) / (2.1e11 * np) / 3 + min(lambda, I, 1/2) * max(exp, -1)"
    " + abs(-I) * sqrt(lambda) - log(exp) * exp(-I) + sin(pi * I) * cos(I) - tan(I) / tanh(σ_y)"
)
TITLE = '=1+1 */ #error /* coding: rot13 """\n%{\nraise SystemExit <script> ??/\\'
POINTS = np.random.default_rng(0).uniform(0.5, 1.5, (4, 6)) * [1, 1, 1, 1, 1e-11, 1]
POINTS[-1, 0] = 2.5  # beyond the trained range
INSIDE = [True, True, True, False]


def truth(a, i, e, s, n, _):
    return (
        -(a**2) + 2 ** -(i**2) - (e - s) / (2.1e11 * n) / 3
        + np.minimum(np.minimum(a, i), 0.5) * e + i * np.sqrt(a) - np.log(e) * np.exp(-i)
        + np.sin(np.pi * i) * np.cos(i) - np.tan(i) / np.tanh(s)
    )  # fmt: skip


EXPECTED = pytest.approx(truth(*POINTS.T), abs=1e-12)


@pytest.fixture
def exported(tmp_path):
    def export(suffix, formula=FORMULA):
        stored = {
            "format_version": 1, "title": TITLE, "target": "g", "formula": formula, "inputs": NAMES,
            "ranges": {name: [0, 2] for name in NAMES}, "labels": {"I": TITLE, "g": "@SUM(1)"},
            "basis": {
                "x": POINTS[:1].tolist(), "combination": "g", "converged": True,
                "responses": {"g": {"formula": formula, "observed": [0], "unseen": [None]}},
            },
        }  # fmt: skip
        (tmp_path / "s.json").write_text(json.dumps(stored))
        return surrel.export(surrel.load_surrogate(tmp_path / "s.json"), tmp_path / f"beam{suffix}")

    return export


def output(*command, cwd):
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=True).stdout


def test_python(exported):
    module = runpy.run_path(str(exported(".py")))
    assert module["predict"](*POINTS.T) == EXPECTED
    assert module["in_range"](*POINTS.T).tolist() == INSIDE


def test_c(exported, program, tmp_path):
    calls = "".join(
        f'printf("%.17g %d\\n", beam_predict({given}), beam_in_range({given}));'
        for given in (", ".join(map(repr, row)) for row in POINTS.tolist())
    )
    headers = f'#include <complex.h>\n#include <stdio.h>\n#include "{exported(".c").name}"\n'
    (tmp_path / "main.c").write_text(f"{headers}int main(void) {{ {calls} }}\n")
    strict = "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"
    output(program("cc", "gcc"), *strict, "main.c", "-lm", "-o", "main", cwd=tmp_path)
    values, inside = np.loadtxt(output(tmp_path / "main", cwd=tmp_path).splitlines()).T
    assert values == EXPECTED
    assert inside.tolist() == INSIDE


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="GNU Octave is not installed")
def test_matlab_in_octave(exported, tmp_path):
    exported(".m")
    given = ", ".join(map(str, POINTS.T.tolist()))
    script = f"[v, r] = beam({given}); printf('%.17g %d\\n', [v; r])"
    values, inside = np.loadtxt(output("octave-cli", "--eval", script, cwd=tmp_path).splitlines()).T
    assert values == EXPECTED
    assert inside.tolist() == INSIDE


def test_the_workbook_and_the_cell_recalculated_in_libreoffice(exported, program, tmp_path):
    book = openpyxl.load_workbook(exported(".xlsx"))
    for column, value in enumerate(POINTS[-1], 2):
        book.active.cell(7, column, value)
    book.save(tmp_path / "beyond.xlsx")
    book = openpyxl.Workbook()
    book.active.append(["a heading"])
    book.active.append([*POINTS[1], exported(".txt").read_text("utf-8").splitlines()[0]])
    book.save(tmp_path / "pasted.xlsx")
    profile, stems = f"-env:UserInstallation={tmp_path.as_uri()}/own", ["beam", "beyond", "pasted"]
    converting = "--headless", "--convert-to", "csv", *(f"{stem}.xlsx" for stem in stems)
    output(program("soffice", "libreoffice"), profile, *converting, cwd=tmp_path)
    sheet, beyond, pasted = (
        list(csv.reader((tmp_path / f"{stem}.csv").read_text("latin-1").splitlines()))
        for stem in stems
    )
    values = [float(cell) for cell in (sheet[6][7], pasted[1][6], beyond[6][7])]
    assert values == pytest.approx(truth(*POINTS[[0, 1, 3]].T), abs=1e-9)
    assert (sheet[6][8], beyond[6][8]) == ("yes", "NO")
    assert sheet[0][0] == sheet[3][2] == TITLE.replace("\n", " ")
    assert sheet[3][7] == "@SUM(1)"


def test_latex_keeps_a_users_words_in_comments(exported):
    lines = exported(".tex", "σ_y^2 / lambda - 2e-7").read_text("utf-8").splitlines()
    code = " ".join(line for line in lines if not line.startswith("%"))
    assert r"g = \frac{{\sigma}_{\mathrm{y}}^{2}}{{\lambda}} - 2 \cdot 10^{-7}" in code
    assert "script" not in code
    assert code.count("{") == code.count("}")


def test_a_large_number_of_many_digits_is_typeset_by_its_power_of_ten(exported):
    text = exported(".tex", "852236200000 - σ_y / lambda").read_text("utf-8")
    assert r"8.522362 \cdot 10^{11}" in text


def test_refusals_and_repeats(exported, tmp_path):
    with pytest.raises(surrel.InputError, match="a cell holds 8,192"):
        exported(".xlsx", " + ".join(["1.2345 * I"] * 900))
    with pytest.raises(surrel.InputError, match="names no format"):
        exported(".f90")
    exported(".xlsx"), exported(".xlsx"), exported(".c"), exported(".c", "I")
    assert sorted(p.name for p in tmp_path.glob("beam*")) == ["beam.1.c", "beam.c", "beam.xlsx"]


@given(
    st.recursive(
        st.sampled_from(["a", "b", "2", "0.5"]),
        lambda inner: st.one_of(
            st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner),
            st.builds("-({})".format, inner),
            st.builds("min({},{})".format, inner, inner),
        ),
    )
)
def test_rewriting_keeps_the_order_of_operations(text):
    formula, values = Formula(text, "ab"), {"a": 1.3, "b": -0.7}
    written = program_text(formula, Language(lambda name: name, power="^"), {"a": "a", "b": "b"})
    assert np.array_equal(Formula(written, "ab")(values), formula(values), equal_nan=True)
