"""Responses that are arrays."""

import csv
import json
import sys

import numpy as np
import pytest
from scipy.special import ndtr

import surrel
from surrel import InputError, ModelError, Problem
from surrel.cli.check import check_study
from surrel.cli.exchange import export_journal
from surrel.evaluation.journal.database import read_records
from surrel.formula.reductions import extract_reductions, restored
from surrel.reliability.core.problem import definition_of
from surrel.surrogates.elements import Elements
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.curved import CurvedColumns
from surrel.surrogates.kriging.tuning import Tuner
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

PLANE = dict.fromkeys("ab", surrel.normal(0, 1))


def fan(count):
    """Planes at 3 from the origin in all directions, so that Pf nears exp(-4.5)."""
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return lambda a, b: {
        "w": np.multiply.outer(a, np.cos(angles)) + np.multiply.outer(b, np.sin(angles))
    }


def g_at(formula, returned):
    problem = Problem(PLANE, formula, responses=lambda a, b: returned)
    return surrel.run(problem, "monte-carlo", max_calls=2).pf


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("max(w)", 2),
        ("max(abs(w))", 5),
        ("min(w) + w[2]", -3),
        ("min(min(v - w), s)", 1),
        ("max(max(w, v) * s)", 28),
        ("max(w - max(w) + w[0])", 1),
        ("max(s)", 7),
    ],
)
def test_formulas_work_element_by_element(formula, value):
    returned = {"w": [1, -5, 2], "v": np.array([4, 0, 3]), "s": 7}
    assert [g_at(f"{formula} - {value + step}", returned) for step in (-0.01, 0.01)] == [0, 1]
    assert restored(*extract_reductions(formula, "ab")) == formula


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("3 - w", "'w' is an array"),
        ("w[3]", r"no w\[3\]. The array has 3"),
        ("w[0.5]", "whole number"),
        ("max(w + v)", "'v' has 2, 'w' has 3"),
        ("max(big)", "100,001 elements"),
        ("max(grid)", "a 1-D array"),
    ],
)
def test_a_misused_array_is_named(formula, message):
    returned = {"w": [1, 2, 3], "v": [1, 2], "big": np.ones(100_001), "grid": np.ones((2, 2))}
    with pytest.raises((InputError, ModelError), match=message):
        g_at(formula, returned)


def test_a_thousand_elements_give_their_envelope():
    result = surrel.run(Problem(PLANE, "3 - max(w)", responses=fan(1000)))
    assert result.converged
    assert result.calls < 45
    assert result.interval[0] < np.exp(-4.5) < result.interval[1]
    assert all(mode.startswith("w[") for mode in result.modes)


@pytest.mark.parametrize("method", ["mggp", "monte-carlo"])
def test_modes_name_the_governing_elements(method, tmp_path):
    def model(a, b):
        return {"w": np.transpose([0 * a, a, b - 0.4, a - 5])}

    problem = Problem(PLANE, "1 - max(w) / 2.5", responses=model, vectorized=True)
    result, (first, second) = surrel.run(problem, method), ndtr([-2.5, -2.9])
    assert result.pf == pytest.approx(first + second - first * second, rel=0.06)
    assert result.modes == pytest.approx({"w[1]": 0.769, "w[2]": 0.231}, abs=0.04)
    if result.surrogate:
        swept = surrel.sweep(problem, result.surrogate, "a.mean", [0.0])
        assert swept.points[0]["pf"] == pytest.approx(result.pf, rel=0.03)


def test_a_changing_length_is_named_and_its_run_is_kept(tmp_path):
    lengths = iter([3, 3, 2])
    problem = Problem(PLANE, "3 - max(w)", responses=lambda a, b: {"w": [a] * next(lengths)})
    with pytest.raises(ModelError, match=r"'w' has 2 element.* in run 3, and had 3"):
        surrel.run(problem, out=tmp_path)
    assert [len(record.responses["w"]) for record in read_records(tmp_path)] == [3, 3, 2]


def test_a_gap_fails_its_run_even_where_it_does_not_govern(tmp_path):
    problem = Problem(PLANE, "3 - w[0]", responses=lambda a, b: {"w": [a, np.nan if b > 0 else b]})
    first, again = (surrel.run(problem, "monte-carlo", max_calls=9, out=tmp_path) for _ in "12")
    records = read_records(tmp_path)
    number = next(record.id for record in records if record.point["b"] > 0)
    assert first.failed_calls == sum(record.point["b"] > 0 for record in records) > 0
    assert any(f"in run {number}, the response 'w' has NaN" in text for text in first.warnings)
    assert (again.reused, again.warnings) == (9, first.warnings)
    export_journal(tmp_path, None)
    with (tmp_path / "journal.csv").open() as file:
        assert all(row["w[1]"] in ("", row["b"]) for row in csv.DictReader(file))


@pytest.mark.parametrize(
    "reading", ["pattern = 's (\\S+)', take = 'all'", "json = 'w', file = 'o'"]
)
def test_a_program_gives_arrays(tmp_path, reading, capsys):
    code = (
        "import sys; a = float(sys.argv[1]); w = [a, -2 * a]; print('s', w[0], 's', w[1]);"
        "open('o', 'w').write(str({'w': w}).replace(chr(39), chr(34)))"
    )
    study = tmp_path / "s.toml"
    study.write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n[limit_state]\n'
        f"command = {json.dumps([sys.executable, '-Sc', code, '{{a}}'])}\n"
        f'formula = "4 - max(w)"\n[limit_state.outputs]\nw = {{ {reading} }}'
    )
    assert surrel.run(surrel.load_study(study).problem, "form").beta == pytest.approx(2, abs=1e-3)
    study.write_text(study.read_text().replace("'all'", "'max'"))
    check_study(study, None, None, False)
    assert ('Set take = "all"' in capsys.readouterr().out) == ("pattern" in reading)


def test_a_response_that_a_program_leaves_out_is_named_with_its_run(tmp_path):
    code = "import sys; a = float(sys.argv[1]); print('s', a if a < 0 else '')"
    (study := tmp_path / "s.toml").write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n[limit_state]\n'
        f"command = {json.dumps([sys.executable, '-Sc', code, '{{a}}'])}\n"
        'formula = "4 - max(w)"\n[limit_state.outputs]\n'
        "w = { pattern = 's (\\S+)', take = 'all' }"
    )
    result = surrel.run(surrel.load_study(study).problem, "monte-carlo", max_calls=6, out=tmp_path)
    number = next(record.id for record in read_records(tmp_path) if record.point["a"] > 0)
    assert any(f"in run {number}, " in text and "response 'w'" in text for text in result.warnings)


def test_a_field_beside_an_array_is_computed_and_not_learnt():
    field = surrel.lognormal(1, cov=0.1, points=np.arange(30.0), correlation_length=2.0)
    shape, rng = np.linspace(0.9, 1.1, 30), np.random.default_rng(0)
    problem = Problem(
        {"P": surrel.normal(0.6, 0.05), "fy": field},
        "1 - max(stress / fy)",
        responses=lambda P: {"stress": P * shape},
    )
    inputs, system = definition_of(problem).inputs, definition_of(problem).model
    ((name, reducer),) = system.reducers.items()

    def operands(x):
        return system.operands(x, np.zeros((len(x), 1)), {"stress": x[:, :1] * shape})[0]

    # There are fewer runs than terms of the field, so they could not have taught it.
    x, new = (inputs.to_physical(rng.standard_normal((n, inputs.dimension))) for n in (16, 50))
    runs = Observations(x, operands(x)[name][:, 0], np.ones(16), inputs.box(4), new, operands(x))
    fitted = Elements(inputs, reducer, system.fields).fit(runs)
    assert fitted.mean_prediction(new) == pytest.approx(operands(new)[name][:, 0], rel=0.01)


def test_a_member_that_is_idle_at_the_medians_is_watched_for_its_peak():
    def forces(x):
        """The last bar never governs a run, and has no slope at the medians."""
        others = 1.0 + np.outer(x[:, 0], np.linspace(0.1, 0.2, 8))
        return np.column_stack([others, np.zeros((len(x), 41)), 0.17 * x[:, 1] ** 2])

    problem = Problem(PLANE, "1.6 - max(w)", responses=lambda a, b: {"w": np.zeros(50)})
    inputs, system = definition_of(problem).inputs, definition_of(problem).model
    ((name, reducer),) = system.reducers.items()
    x = np.clip(1.5 * np.random.default_rng(0).standard_normal((30, 2)), -2.5, 2.5)
    x[:, 0] = np.where(np.abs(x[:, 1]) > 1.5, np.abs(x[:, 0]), x[:, 0])
    operands = system.operands(x, np.zeros((30, 1)), {"w": forces(x)})[0]
    assert (forces(x).argmax(axis=1) < 8).all()
    runs = Observations(x, operands[name][:, 0], np.ones(30), inputs.box(4), x[:1], operands)
    fitted = Elements(inputs, reducer, system.fields).fit(runs)
    assert 49 in fitted.elements
    assert len(fitted.elements) < 22


def test_elements_share_a_curvature_that_few_runs_of_each_would_not_show():
    inputs = Inputs({f"x{i}": surrel.normal(0, 1) for i in range(20)}, {}, {})
    rng = np.random.default_rng(0)
    slopes = 0.3 * np.eye(20)[:, 1:]

    def settlements(x):
        """The load x0 is a plain factor, so no power of the response straightens it."""
        return np.exp(0.5 * x[:, :1] + x @ slopes - 0.15 * (x @ slopes) ** 2)

    x, design_points = 1.2 * rng.standard_normal((40, 20)), 3.3 * np.eye(20)[1:]
    y = settlements(x)
    tuning = Tuner(inputs).tune(Observations(x, y.max(axis=1), np.ones(40), inputs.box(4)), y)
    true = np.diag(settlements(design_points))
    plain, curved = (
        np.abs(np.diag(fit.predict(design_points, False)[0]) / true - 1).mean()
        for fit in (Columns(tuning, y), CurvedColumns(tuning, y, y == y.max(axis=1)[:, None]))
    )
    assert curved < 0.6 * plain


def test_the_shared_curvature_is_that_near_failure():
    inputs = Inputs({f"x{i}": surrel.normal(0, 1) for i in range(20)}, {}, {})
    rng, slopes = np.random.default_rng(0), 0.3 * np.eye(20)[:, 1:]

    def settlements(x):
        """They bend on the side of failure only."""
        return np.exp(0.5 * x[:, :1] + x @ slopes - 0.3 * np.maximum(x @ slopes, 0.0) ** 3)

    near_failure = rng.standard_normal((2, 57, 20))
    near_failure[:, np.arange(57), 1 + np.arange(57) % 19] = 3.3
    x = np.vstack([near_failure[0], rng.standard_normal((25, 20))])
    y, needed = settlements(x), x[:, 1:] == 3.3
    tuning = Tuner(inputs).tune(Observations(x, y.max(axis=1), np.ones(82), inputs.box(4)), y)
    fits = (CurvedColumns(tuning, y, say * needed) for say in (0.0, 1.0))
    overall, local = (
        np.log(fit.predict(near_failure[1], False)[0] / settlements(near_failure[1]))[needed[:57]]
        for fit in fits
    )
    assert abs(local.mean()) < 0.5 * abs(overall.mean())
