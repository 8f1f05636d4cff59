"""A formula and a Pf from runs that exist already, and such runs as the start of an analysis."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import surrel
from surrel import InputError

# The deflection is lognormal, so Pf is exact.
VARIABLES = {"P": surrel.lognormal(10, cov=0.2), "E": surrel.lognormal(200, cov=0.1)}
LOG_STD = np.sqrt(np.log(1.04) + np.log(1.01))
MEDIAN = 400 * VARIABLES["P"].median / VARIABLES["E"].median
STUDY = """
title = "=1+1 <b>"
[variables]
P = { distribution = "Log-Normal", mean = 10, cov = "20%" }
E = { distribution = "LogNormal", mean = 200, cov = 0.1 }
[constants]
limit = 34
[limit_state]
command = ["a solver that is not installed"]
formula = "limit - tip"
"""


def true_pf(limit):
    return norm.sf(np.log(limit / MEDIAN) / LOG_STD)


def runs(rows=30, most_load=20, noise=0.0):
    rng = np.random.default_rng(1)
    load, modulus = rng.uniform(5, most_load, rows), rng.uniform(140, 270, rows)
    tip = 400 * load / modulus * (1 + noise * rng.standard_normal(rows))
    return pd.DataFrame({"P": load, "E": modulus, "tip": tip})


def problem(limit=34, model=None):
    model = model or surrel.External("solver")
    return surrel.Problem(VARIABLES, "limit - tip", constants={"limit": limit}, responses=model)


def test_the_formula_its_scores_and_pf():
    fit = surrel.fit(runs(), "tip", problem(), target_beta=2, threads=1)
    assert (fit.formula, fit.rows) == ("400*P/E", 30)
    assert list(fit.scores) == ["mggp", "kriging", "svm"]
    assert fit.scores["mggp"]["rmse"] < 1e-9 < fit.scores["kriging"]["rmse"] < 1
    assert fit.interval[0] < true_pf(34) < fit.interval[1] < 1.05 * true_pf(34)
    assert (fit.result.converged, fit.result.calls, fit.result.verdict) == (True, 0, "pass")
    assert fit == surrel.fit(runs(), "tip", problem(), target_beta=2, threads=2)


def test_scores_are_on_unseen_rows_so_noise_cannot_be_fitted():
    table = runs().assign(tip=np.random.default_rng(2).standard_normal(30))
    fit = surrel.fit(table, "tip", threads=1)
    assert all(score["rmse"] > 0.85 * table.tip.std() for score in fit.scores.values())
    assert "predicts unseen runs poorly" in fit.warnings[0]


def test_failure_outside_the_data_is_no_confident_answer():
    fit = surrel.fit(runs(most_load=12), "tip", problem(45), target_beta=1, threads=1)
    assert "Failure lies outside the data" in fit.warnings[0]
    assert (fit.result.converged, fit.result.verdict) == (False, "undecided")
    assert fit.interval[1] > 2 * fit.pf


@pytest.mark.slow
def test_a_large_table_is_used_whole_and_its_surrogate_stays_small():
    table = runs(rows=2500)
    fit = surrel.fit(table, "tip", threads=1)
    assert (fit.formula, fit.rows) == ("400*P/E", 2500)
    assert fit.surrogate.ranges["P"] == (table.P.min(), table.P.max())
    assert len(fit.surrogate.to_dict()["basis"]["x"]) == 2000


def test_rows_and_columns_are_never_dropped_in_silence():
    table = runs().assign(run=range(30), note="ok", width=0.3)
    table.loc[4, "tip"] = None
    with pytest.raises(InputError, match="row 5, column 'tip': the value is missing"):
        surrel.fit(table, "tip")
    fit = surrel.fit(table, "tip", drop_missing=True, threads=1)
    assert fit.rows == 29
    for said in ("Row 5 without a value", "column 'run', column 'note'", "width is 0.3"):
        assert said in " ".join(fit.warnings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (runs(4), "at least 6"),
        (runs().assign(tip=1.0), "tip is 1 in every row"),
        (runs().drop(columns="E"), "the column 'E' is missing"),
        (runs().assign(E=200.0), "E is 200 in every row, but random"),
        ([1, 2], "a data frame"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        surrel.fit(table, "tip", problem())


def test_a_table_seeds_a_run_and_one_of_its_rows_is_checked():
    calls = []

    def model(P, E):
        calls.append(P)
        return {"tip": 400 * P / E}

    alone = surrel.run(problem(model=model), threads=1)
    calls.clear()
    seeded = surrel.run(problem(model=model), table=runs(), threads=1)
    assert seeded.converged
    assert seeded.pf == pytest.approx(true_pf(34), rel=0.02)
    assert (seeded.reused, seeded.calls - seeded.reused) == (29, len(calls))
    assert len(calls) < alone.calls / 2
    with pytest.raises(InputError, match=r"row \d+ has tip = .* same units"):
        surrel.run(problem(model=model), table=runs().assign(tip=lambda t: t.tip / 10))


def test_from_a_spreadsheet_to_a_sweep_and_exports_on_the_command_line(tmp_path):
    def command(*words):
        arguments = [sys.executable, "-m", "surrel", *words]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)

    table = runs(16).rename(columns={"tip": "Tip [mm]"})
    table.to_csv(tmp_path / "runs.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    (tmp_path / "study.toml").write_text(STUDY)
    done = command("fit", "runs.csv", "--target", "tip", "--study", "study.toml", "--json")
    fit = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.returncode, fit["formula"], fit["rows"]) == (0, "400*P/E", 16)
    assert fit["interval"][0] < true_pf(34) < fit["interval"][1]
    assert "=1+1 &lt;b&gt;" in (tmp_path / "runs_fit/report.html").read_text("utf-8")
    flags = "--vary", "limit=30:80:2", "--surrogate", "runs_fit", "--json", "--no-report"
    near, far = json.loads(command("sweep", "study.toml", *flags).stdout)["points"]
    assert (near["trained"], far["trained"]) == (True, False)
    assert near["pf"] == pytest.approx(true_pf(30), rel=0.02)
    assert (tmp_path / "study_results/sweep.png").exists()
    assert command("export", "runs_fit").stdout.count("Wrote") == 6
    shutil.copy(tmp_path / "runs_fit/surrogate.json", tmp_path / "study_results")
    assert "study_results" in command("export", "study.toml", "--to", "c").stdout
    done = command("fit", "runs.csv", "--target", "top")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "runs.csv: no header has the column 'top'" in done.stderr
