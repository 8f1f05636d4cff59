"""The methods that search for design points."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from scipy.stats import norm
from slow import with_slow

import surrel
from surrel import InputError, ModelError, Problem
from surrel.reliability.design_points.densities import Density, MixtureComponent, mirror_towards
from surrel.variables.inputs import Inputs

U = {"u": surrel.normal(0, 1)}
PLANE = {"a": surrel.normal(0, 1), "b": surrel.normal(0, 1)}
SAMPLERS = ["line-sampling", "ispml", "isf", "crowding"]
ALL = ["form", "sorm", *SAMPLERS]
FOUR_SIGMA = 4 * 0.05 / 1.96
PARABOLA = Problem(PLANE, "5 - b - 0.5*(a - 0.1)^2")
CORNER = Problem(PLANE, lambda a, b: np.maximum(5 - a, 5 - b), vectorized=True)
SERIES = Problem(PLANE, lambda a, b: min(3 - b + math.exp(-a * a / 10) + (a / 5) ** 4, 8 - a * b))


def example(name):
    return surrel.load_study(Path(surrel.__file__).parent / f"study/examples/{name}.toml").problem


def betas(result):
    return [point["beta"] for point in result.design_points]


def test_the_joint_density_is_that_of_scipy():
    inputs = Inputs(
        {"a": surrel.normal(2e11, 3e10), "b": surrel.normal(1, 1e-4)}, {}, {("a", "b"): 0.6}
    )
    z = np.random.default_rng(0).normal(size=(20, 2)) * 3
    wanted = scipy.stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).logpdf(z) - np.log(3e6)
    assert inputs.transform.log_density(z) == pytest.approx(wanted, abs=1e-6)
    skewed = scipy.stats.gamma(2.5, scale=3)
    inputs = Inputs({"a": skewed}, {}, {})
    wanted = skewed.logpdf(inputs.to_physical(z[:, :1])[:, 0])
    assert inputs.transform.log_density(z[:, :1]) == pytest.approx(wanted, abs=1e-4)


def test_a_density_samples_agree_with_its_weights():
    component = MixtureComponent(
        np.array([2.2, 0.1]), np.array([0.1, 1.5]), np.array([0.6, 0.8]), mirror_towards(np.ones(2))
    )
    density = Density([component], [1]).mixed(
        Density([MixtureComponent.round(np.ones(2), 1.3)], [1]), 0.2
    )
    u = density.draw(200_000, np.random.default_rng(0))
    terms = density.weights(u) * (u.sum(axis=1) > 3)
    assert terms.mean() == pytest.approx(norm.sf(3 / 2**0.5), abs=4 * terms.std() / len(u) ** 0.5)


def test_form_is_exact_for_correlated_lognormals_in_awkward_units():
    variables = {"E": surrel.lognormal(2e11, cov=0.1), "A": surrel.lognormal(1e-4, cov=0.3)}
    result = surrel.run(Problem(variables, "E*A - 6e6", correlation={("E", "A"): 0.4}), "form")
    variances = np.log1p([0.01, 0.09])
    std = np.sqrt(variances.sum() + 2 * np.log1p(0.4 * 0.03))
    assert result.beta == pytest.approx((np.log(2e7 / 6e6) - variances.sum() / 2) / std, abs=1e-3)
    assert (result.interval, result.converged, result.warnings) == (None, True, ())
    assert math.prod(result.design_points[0]["x"].values()) == pytest.approx(6e6, rel=1e-3)
    assert result.importance["E"] == pytest.approx(variances[0] / variances.sum(), abs=0.005)


def test_form_sensitivities_match_the_closed_form():
    variables = {"R": surrel.normal(300, 20), "S": surrel.normal(180, 40)}
    result = surrel.run(Problem(variables, "R - S", correlation={("R", "S"): 0.3}), "form")
    slope = norm.pdf(120 / 1520**0.5) / 1520**0.5
    assert result.sensitivities["R"] == pytest.approx(
        {"mean": -slope, "std": slope * 120 * 8 / 1520}, rel=0.02
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_sorm_is_breitungs_formula_on_a_turned_paraboloid(sign):
    variables = dict.fromkeys("abc", surrel.normal(0, 1))
    result = surrel.run(
        Problem(variables, f"{sign}*(3 - a + 0.1*(b + c)^2 - 0.025*(b - c)^2)"), "sorm"
    )
    far_side = norm.sf(3) / math.sqrt((1 + 3 * 0.4) * (1 - 3 * 0.1))
    assert result.beta == pytest.approx(sign * norm.isf(far_side), abs=1e-3)
    assert result.details["curvatures"] == pytest.approx([-0.1, 0.4], abs=2e-3)


def test_form_leaves_a_saddle_and_warns_of_the_other_point():
    result = surrel.run(Problem(PLANE, "5 - b - 0.5*a^2"), "form")
    assert betas(result) == pytest.approx([3, 3], abs=1e-3)
    assert "Other design points" in result.warnings[0]


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("problem", [CORNER, Problem(PLANE, "max(5 - a, 5 - b)")])
def test_a_corner_is_found_and_no_plane_is_trusted_there(method, problem):
    result = surrel.run(problem, method)
    assert result.design_points[0]["u"] == pytest.approx([5, 5], abs=0.01)
    assert result.status == "not converged: limit state not smooth"


def test_form_finds_each_mode_of_the_frame():
    assert betas(surrel.run(example("frame"), "form")) == pytest.approx(
        [2.7118, 2.8825, 3.4375], abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "pml", "pf"),
    [
        ("pipe", [5.444e-3, 0.1, 0.5659, 0.10982, 3.236e8, 3.935e8], 1.180e-6),
        ("crack", [81.905e-3, 20.306, 10.117, 171.74], 1.2070e-6),
    ],
)
def test_the_papers_points_of_maximum_likelihood(name, pml, pf):
    result = surrel.run(example(name), "ispml", samples=1000)
    assert list(result.details["pml"]["x"].values()) == pytest.approx(pml, rel=0.005)
    assert result.pf == pytest.approx(pf, rel=4 * 0.08)
    assert (result.details["samples"], result.failed_calls) == (1000, 0)
    assert 100 < result.details["effective_sample_size"] < 600


def test_the_pml_of_a_series_and_of_a_parallel_system():
    variables = {"a": surrel.exponential(1), "b": surrel.normal(0, 1)}
    for formula, point in (("min(7 - a, 3.5 - b)", [0, 3.5]), ("max(2 - a, 1 - b)", [2, 1])):
        pml = surrel.run(Problem(variables, formula), "ispml").details["pml"]
        assert list(pml["x"].values()) == pytest.approx(point, abs=0.01)


@pytest.mark.parametrize("method", SAMPLERS)
def test_a_density_that_peaks_at_a_bound_does_not_spoil_the_weights(method):
    variables = {"t": surrel.uniform(0, 1), "e": surrel.exponential(1), "b": surrel.normal(0, 1)}
    result = surrel.run(Problem(variables, "3.5 + t - b"), method)
    assert result.converged
    assert result.pf == pytest.approx(
        norm.sf(3.5 + (np.arange(500) + 0.5) / 500).mean(), rel=FOUR_SIGMA
    )


@pytest.mark.parametrize("method", SAMPLERS)
@pytest.mark.slow
def test_no_sampler_misses_a_region_of_the_series_system(method):
    result = surrel.run(SERIES, method)
    assert result.converged
    assert betas(result) == pytest.approx([4, 4, 4], abs=1e-3)
    assert result.pf == pytest.approx(9.00814e-5, rel=FOUR_SIGMA)


@pytest.mark.parametrize("genetic", [None, {"replacement": "standard-crowding", "coding": "gray"}])
def test_crowding_finds_the_seven_valleys(genetic):
    result = surrel.run(Problem(PLANE, "6 - cos(5*a) - b"), "crowding", genetic=genetic)
    assert betas(result) == pytest.approx(
        [5, 5.1543, 5.1543, 5.5916, 5.5916, 6.2529, 6.2529], abs=1e-3
    )
    assert result.pf == pytest.approx(5.08650e-8, rel=FOUR_SIGMA)


@pytest.mark.parametrize(("family", "most"), [("normal", 0.065), ("skewed", 0.04)])
def test_an_optimised_density_narrows_the_corner(family, most):
    result = surrel.run(CORNER, "isf", samples=1000, family=family)
    assert result.details["cov"] < most
    assert result.pf == pytest.approx(norm.sf(5) ** 2, rel=4 * most)


def test_uneven_weights_give_a_warning():
    result = surrel.run(CORNER, "ispml", samples=300, tolerance=0.9)
    assert result.status == "not converged: weights cannot be trusted"
    assert "effective sample size" in result.warnings[0]


def test_line_sampling_counts_a_band_and_a_jump():
    band = surrel.run(Problem(PLANE, "(a - 3)*(a - 3.5)"), "line-sampling")
    assert band.interval[0] <= norm.sf(3) - norm.sf(3.5) <= band.interval[1] < 1.06 * band.pf
    jump = surrel.run(Problem(PLANE, lambda a, b: 4 - a - 5 * (a > 3)), "line-sampling")
    assert jump.pf == pytest.approx(norm.sf(3), rel=FOUR_SIGMA)


@pytest.mark.parametrize("method", ALL)
def test_the_mean_fails_always_fails_and_never_fails(method):
    fails, always, never = (
        surrel.run(Problem(U, g), method) for g in ("u - 1", "u - 5000", "1 + u^2")
    )
    assert fails.converged
    assert fails.pf == pytest.approx(0.841345, rel=FOUR_SIGMA)
    assert betas(fails) == pytest.approx([-1], abs=1e-3)
    assert (always.pf, always.converged) == (1, True)
    assert (never.pf, never.status) == (0, "not converged: no failure found")
    assert method not in SAMPLERS or 0 < never.interval[1] < 0.01


@pytest.mark.parametrize("method", ALL)
def test_calls_are_counted_and_a_seed_repeats(method):
    calls = []
    problem = Problem({"X": surrel.normal(2, 0.5)}, lambda X: calls.append(X) or X - 1.25)
    first, second = (surrel.run(problem, method, seed=3) for _ in range(2))
    assert first == second
    assert first.pf == pytest.approx(0.066807, rel=FOUR_SIGMA)
    assert len(calls) == 2 * first.calls


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("budget", [1, 25])
def test_a_spent_budget_says_so(method, budget):
    result = surrel.run(PARABOLA, method, max_calls=budget)
    assert result.status == "not converged: budget spent"
    assert result.calls <= budget


@pytest.mark.parametrize("method", with_slow(SAMPLERS, "crowding", "ispml"))
def test_failed_runs_are_never_safe(method):
    result = surrel.run(Problem(U, lambda u: math.nan if u > 3 else 2 - u), method, tolerance=0.02)
    assert result.failed_calls > 0
    assert not result.converged
    assert result.interval[0] <= 0.02140 < 0.02275 <= 1.02 * result.interval[1] < 0.03
    result = surrel.run(Problem(PLANE, lambda a, b: 0.5 + math.sqrt(2 - a)), method)
    assert not result.converged
    assert result.interval[1] >= 0.02
    with pytest.raises(ModelError, match="no value"):
        surrel.run(Problem(U, "sqrt(-1 - u^2)"), method)


@pytest.mark.parametrize("method", ["sorm", "isf", "crowding"])
def test_a_search_on_the_surrogate_needs_few_runs(method):
    result = surrel.run(PARABOLA, method, search="surrogate")
    assert result.converged
    assert result.calls <= 100
    assert result.formula
    assert betas(result) == pytest.approx([2.9057, 3.0943], rel=0.01)
    assert method == "sorm" or result.pf == pytest.approx(3.01631e-3, rel=0.03)


def test_the_true_model_can_refute_the_surrogates_points_or_be_sampled():
    learnt, calls = surrel.run(Problem(PLANE, "3 - a")).calls, []

    def g(a, b):  # it shifts once the surrogate is done
        calls.append(a)
        return 3 - a + 0.3 * (len(calls) > learnt)

    result = surrel.run(Problem(PLANE, g), "crowding", search="surrogate")
    assert result.status == "not converged: design points not confirmed"
    assert betas(result) == pytest.approx([3.3], abs=0.01)
    result = surrel.run(Problem(PLANE, g), "crowding", search="surrogate", samples=500)
    assert 500 < result.calls < 550
    assert result.pf == pytest.approx(norm.sf(3.3), rel=4 * 0.1)


def test_mggp_lists_its_design_points():
    assert betas(surrel.run(PARABOLA)) == pytest.approx([2.9057, 3.0943], abs=1e-3)


def test_settings_come_from_the_study_file_and_are_checked(tmp_path):
    text = (Path(surrel.__file__).parent / "study/examples/parabola.toml").read_text()
    (tmp_path / "s.toml").write_text(text + "samples = 200\n[analysis.genetic]\npopulation = 40")
    study = surrel.load_study(tmp_path / "s.toml")
    result = surrel.run(study.problem, **study.analysis)
    assert result.settings == {"samples": 200, "genetic": {"population": 40}}
    assert result.calls < 3000
    (tmp_path / "s.toml").write_text(text + "[analysis.genetic]\nelite = 2")
    with pytest.raises(InputError, match=r"s\.toml: analysis: genetic: .*Did you mean 'elites'"):
        surrel.load_study(tmp_path / "s.toml")
