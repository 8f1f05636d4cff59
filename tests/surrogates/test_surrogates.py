"""Each surrogate alone, and the learning functions."""

import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import approx_fprime
from scipy.stats import norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern
from sklearn.kernel_ridge import KernelRidge
from slow import with_slow

import surrel
from surrel.formula.parser import Formula
from surrel.reliability.active_learning.learning_functions import expected_feasibility
from surrel.surrogates import default
from surrel.surrogates.committee import Committee
from surrel.surrogates.estimator import Estimator
from surrel.surrogates.kernels import GAUSSIAN, MATERN
from surrel.surrogates.kriging.gaussian_process import ProcessFitter, condition, misfit
from surrel.surrogates.kriging.learner import Kriging
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.protocol import Observations, Setup
from surrel.surrogates.quadratic import Quadratic
from surrel.surrogates.scaling import Standardiser
from surrel.surrogates.single_tree import SingleTree
from surrel.surrogates.support_vectors import SupportVectors
from surrel.variables.inputs import Inputs

INPUTS = Inputs({"E": surrel.lognormal(2e11, cov=0.1), "t": surrel.normal(-1e-4, 2e-5)}, {}, {})
SURROGATES = {
    "mggp": lambda rng: Committee(INPUTS, rng, 1),
    "stack": lambda rng: default.learner(Setup(INPUTS, rng)),
    "transformed": lambda rng: TransformedKriging(INPUTS),
    "approximant": lambda rng: SimpleNamespace(
        fit=lambda runs: TransformedKriging(INPUTS).fit(replace(runs, may_collapse=True))
    ),
    "kriging": lambda rng: Kriging(Standardiser.of(INPUTS)),
    "svm": lambda rng: SupportVectors(Standardiser.of(INPUTS)),
    "svm-classifier": lambda rng: SupportVectors(Standardiser.of(INPUTS), classify=True),
    "gplearn": lambda rng: SingleTree(INPUTS, rng),
    "quadratic": lambda rng: Quadratic(INPUTS),
    "regressor": lambda rng: Estimator(INPUTS, KernelRidge(1e-6, kernel="poly"), rng),
}


def response(x):
    return 1e8 * (x[:, 0] / 2e11 * (x[:, 1] / 1e-4) ** 2 - 0.9)


def observed(u):
    x = INPUTS.to_physical(u)
    return Observations(x, response(x), np.ones(len(x)), INPUTS.box(4.5))


@pytest.mark.parametrize("name", SURROGATES)
def test_every_surrogate_learns_from_repeated_rows_in_awkward_units(name):
    rng = np.random.default_rng(0)
    u = rng.uniform(-3, 3, (40, 2))
    fitted = SURROGATES[name](rng).fit(observed(np.vstack([u, u[:8], u[:8] + 1e-12])))
    x = INPUTS.to_physical(rng.uniform(-2.5, 2.5, (500, 2)))
    fields = fitted.fields(x)
    assert np.mean((fields[0] <= 0) == (response(x) <= 0)) > 0.93
    assert fields[0] == pytest.approx(fitted.mean_prediction(x), abs=1e-6 * fields[0].std())
    assert np.isfinite(fields).all()
    assert fitted.member_weights.shape == (len(fields) - 1,)
    assert fitted.member_weights.min() >= 0
    assert fitted.member_weights.sum() > 1 - 1e-9  # a jackknife's sum to more
    if fitted.symbolic:
        written = Formula(fitted.symbolic.text(5e6, x, 10.0), "Et")({"E": x[:, 0], "t": x[:, 1]})
        assert written == pytest.approx(fitted.symbolic.predict(x) + 5e6, abs=10.0, rel=0)


@pytest.mark.parametrize("name", with_slow(SURROGATES, "gplearn"))
@pytest.mark.parametrize("rows", [1, pytest.param(7, marks=pytest.mark.slow)])
def test_every_surrogate_fits_a_constant(name, rows):
    rng = np.random.default_rng(0)
    x = INPUTS.to_physical(rng.normal(size=(rows, 2)))
    fitted = SURROGATES[name](rng).fit(
        Observations(x, np.full(rows, 3.0), np.ones(rows), INPUTS.box(4))
    )
    assert fitted.fields(x)[0] == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize(
    ("ours", "theirs"), [(GAUSSIAN, RBF), (MATERN, lambda s: Matern(s, nu=2.5))]
)
def test_kriging_equals_a_process_whose_mean_has_a_wide_prior(ours, theirs):
    rng, rates = np.random.default_rng(1), np.array([0.7, 0.2, 1.3])
    z, new = rng.normal(size=(30, 3)), 2 * rng.normal(size=(3000, 3))
    y = 4 + np.sin(z[:, 0]) * z[:, 2]
    process = condition(ours, np.log([*rates, 1e-3]), z, y)
    peer = GaussianProcessRegressor(
        ConstantKernel(1e7) + theirs(1 / rates), alpha=1e-3, optimizer=None
    )
    mean, deviation = peer.fit(z, y).predict(new, return_std=True)
    got = process.predict_with_deviation(new)
    assert got[0] == pytest.approx(mean, abs=1e-4)
    assert got[1] == pytest.approx(np.sqrt(process.variance) * deviation, abs=1e-4)


@pytest.mark.parametrize("kernel", [GAUSSIAN, MATERN])
def test_the_likelihood_gradient_matches_differences(kernel):
    z = np.random.default_rng(2).normal(size=(25, 3))
    y, logs = np.cos(z[:, 0]) + z[:, 1], np.log([0.6, 0.3, 0.9, 1e-2])
    numeric = approx_fprime(logs, lambda at: misfit(at, kernel, z, y)[0], 1e-6)
    assert misfit(logs, kernel, z, y)[1] == pytest.approx(numeric, abs=1e-3)


def test_kriging_finds_which_input_matters_and_how_noisy_the_response_is():
    rng = np.random.default_rng(3)
    z = rng.normal(size=(200, 3))
    process = ProcessFitter(0.05).fit(z, np.sin(2 * z[:, 1]) + rng.normal(0, 0.02, 200))
    assert process.rates[1] > 20 * max(process.rates[[0, 2]])
    assert process.noise == pytest.approx(0.02, rel=4 / np.sqrt(2 * 200))


def test_kriging_memory_is_that_of_a_few_correlation_matrices():
    rng = np.random.default_rng(4)
    z, new, logs = rng.normal(size=(1000, 100)), rng.normal(size=(10_000, 100)), np.full(101, -3.0)
    tracemalloc.start()
    misfit(logs, MATERN, z, z[:, 0])
    condition(MATERN, logs, z, z[:, 0]).predict_with_deviation(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 8 * 1000**2


def test_the_quadratic_is_exact_on_a_quadratic():
    rng = np.random.default_rng(5)
    x, new = (INPUTS.to_physical(rng.normal(size=(n, 2))) for n in (12, 50))
    fitted = Quadratic(INPUTS).fit(Observations(x, x.prod(axis=1), rng.random(12), INPUTS.box(4)))
    assert fitted.mean_prediction(new) == pytest.approx(new.prod(axis=1), rel=1e-9)


@pytest.mark.parametrize(("g", "deviation"), [(0.0, 1.0), (-0.7, 0.5), (9.0, 2.0)])
def test_expected_feasibility_equals_its_integral(g, deviation):
    band = 2 * deviation
    wanted = quad(lambda t: (band - abs(t)) * norm.pdf(t, g, deviation), -band, band, points=[0])[0]
    assert expected_feasibility(np.array(g), np.array(deviation)) == pytest.approx(wanted)
