import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import gumbel_r
from typer.testing import CliRunner

import surrel
from fe_models import twenty_three_bar_deflection
from surrel.cli.main import app
from surrel.study.catalogue import write_example


def sized(design, **keys):
    """beta is (m - 5) / sqrt(2)."""
    stated = {
        "variables": {"R": surrel.normal("m", 1), "S": surrel.normal(5, 1)},
        "limit_state": lambda R, S: R - S,
        "reliability": {"safety": {"beta": 3}},
    }
    return surrel.ReliableDesign({"m": design}, "m", **stated | keys)


def test_one_size_reaches_its_target(tmp_path):
    optimum = surrel.optimize(sized({"lower": 6, "upper": 15}), threads=1)
    found, beta = optimum.reliability["safety"], (optimum.design["m"] - 5) / 2**0.5
    assert optimum.status == "finished"
    assert optimum.calls < 60
    assert beta == pytest.approx(3, abs=0.02)
    assert found["beta"] == pytest.approx(beta, abs=0.02)
    assert "Confirmed by runs" in surrel.write_report(optimum, tmp_path / "r.html").read_text()


def test_scouts_go_out_when_the_model_takes_sizes_beside_its_variables():
    def margin(R, H, V, b, h):
        return R * b * h - np.hypot(H, 0.5 * V) - V

    design = surrel.ReliableDesign(
        {name: {"lower": 1, "upper": 4} for name in "bh"},
        "b + h",
        variables={
            "R": surrel.normal(1, 0.1),
            "H": surrel.normal(0, 1),
            "V": surrel.normal(1, 0.1),
        },
        limit_state=margin,
        reliability={"g": {"beta": 2.5}},
    )
    found = surrel.optimize(design, max_calls=45, threads=1).design
    u = np.random.default_rng(0).standard_normal((3, 400_000))
    pf = np.mean(margin(1 + 0.1 * u[0], u[1], 1 + 0.1 * u[2], **found) <= 0)
    assert -ndtri(pf) == pytest.approx(2.5, abs=0.15)


def test_a_catalogue_that_is_too_weak_gives_its_strongest():
    load = {"H": surrel.normal(5, 0.6), "S": surrel.normal("H", 0.8)}  # the model does not take H
    problem = sized({"choices": [6, 7, 8]}, variables={"R": surrel.normal("m", 1), **load})
    optimum = surrel.optimize(problem, threads=1)
    assert (optimum.status, optimum.design) == ("infeasible", {"m": 8})
    assert optimum.reliability["safety"]["beta"] == pytest.approx(3 / 2**0.5, abs=0.03)


def test_targets_that_conflict_give_the_design_between_them():
    """The margins differ in size by 1e6, which must not make a failure pass for a collapse."""
    problem = sized(
        {"lower": 6, "upper": 15},
        limit_state="min(low, high)",
        responses=lambda R, S: {"low": 1e6 * (R - S), "high": 17 - R - S},
        reliability={name: {"limit_state": name, "beta": 3} for name in ("low", "high")},
    )
    optimum = surrel.optimize(problem, threads=1)
    assert (optimum.status, optimum.design["m"]) == ("infeasible", pytest.approx(8.5, abs=0.03))
    assert optimum.calls < 40
    assert "the limits conflict" in optimum.warnings[0]


def test_a_region_without_values_leaves_the_design_unconfirmed():
    problem = sized({"choices": [9, 10]}, limit_state=lambda R, S: R - S if S > 2.6 else math.nan)
    optimum = surrel.optimize(problem, threads=1)
    assert optimum.status == "failed runs leave Pf open"
    assert optimum.reliability["safety"]["interval"][1] > ndtr(-2.4)


def test_a_solver_with_arrays_and_collapse_is_sized_and_resumes(tmp_path):
    code = "import sys; m = float(sys.argv[1]) - float(sys.argv[2])\n"
    code += "print('fell' if m < -1 else f'm {m + 1}\\nm {m}')"
    command = surrel.Command(
        [sys.executable, "-S", "-c", code, "{{R}}", "{{S}}"],
        templates=[],
        outputs={"margin": {"pattern": r"m (\S+)", "take": "all"}},
        collapse_on="fell",
    )
    problem = sized({"choices": [8, 9, 10, 11]}, limit_state="min(margin)", responses=command)
    first, again = (surrel.optimize(problem, out=tmp_path, threads=1) for _ in range(2))
    assert (first.status, first.design) == ("finished", {"m": 10})
    assert (again.reused, again.reliability) == (first.calls, first.reliability)


@pytest.mark.parametrize(
    ("target", "words"),
    [
        ({"beta": 3, "pf": 0.1}, "either"),
        ({"pf": 2}, "must lie"),
        ({"beta": 3, "limit_state": "g7"}, "g7"),
    ],
)
def test_bad_targets_are_refused(target, words):
    with pytest.raises(surrel.InputError, match=words):
        sized({"lower": 6, "upper": 15}, reliability={"safety": target})


def test_check_runs_the_model_of_a_design_study(tmp_path):
    done = CliRunner().invoke(app, ["check", str(write_example("bridge", tmp_path)[0])])
    assert "deflection = 0.05" in done.output
    assert "mean 0.00325, std 0.000325" in done.output


@pytest.mark.slow
def test_the_manual_sizes_and_assesses_the_bridge(tmp_path, monkeypatch):
    write_example("bridge", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    page, names = (Path(__file__).parents[2] / "docs/reliability-design.md").read_text("utf-8"), {}
    exec(re.search(r'title="assess.py"\n(.*?)```', page, re.S)[1], names)

    # The truss is linear, so P can be integrated out, and the rest is sampled.
    def drawn(mean, cov, u):
        return mean * np.exp(np.log1p(cov**2) ** 0.5 * u) / (1 + cov**2) ** 0.5

    u = np.random.default_rng(0).standard_normal((3, 400_000))
    A, E, rate = map(drawn, (names["area"], 2.1e11, 0.004), (0.1, 0.05, 0.3), u)
    one, two = (twenty_three_bar_deflection(1, 1, area, 1e-3, [1] * 6) for area in (1e-3, 2e-3))
    load = gumbel_r(5e4 - np.euler_gamma * (scale := 7.5e3 * 6**0.5 / np.pi), scale)

    def capacity(t):
        area = A * np.maximum(1 - rate * t, 0.05)
        return 0.12 * E / (2e-3 * (one - two) / area + 2 * two - one)

    fails, passed = load.sf(capacity(0)), capacity(0) > 1e5
    life = 1 - np.prod([load.cdf(capacity(t)[passed]) for t in range(1, 51)], axis=0).mean()
    assert -ndtri(fails.mean()) == pytest.approx(3.8, abs=0.03)
    assert names["tested"].pf == pytest.approx(fails[passed].mean(), rel=0.07)
    assert names["life"].pf == pytest.approx(life, rel=0.1)
