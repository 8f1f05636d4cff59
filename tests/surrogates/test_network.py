from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import surrel
from surrel.surrogates.kriging.scales import InputScale
from surrel.surrogates.kriging.transformed import TransformedKriging
from surrel.surrogates.network import outputs
from surrel.surrogates.network.langevin import Chain, Rows
from surrel.surrogates.network.one_number import Network
from surrel.surrogates.network.prior import OF_ONE_NUMBER, Prior
from surrel.surrogates.network.shape import Shape, values_and_pulls
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

MEMBERS = 5
VARIABLES = {"P": surrel.gumbel(100, 20), "Q": surrel.normal(0, 15)} | {
    f"R{i}": surrel.lognormal(200, 20) for i in range(MEMBERS)
}
INPUTS = Inputs(VARIABLES, {}, ())


def worst_member(x):
    """Each member stretches eight times as fast once it has yielded."""
    use = (x[:, :1] + np.linspace(-1, 1, MEMBERS) * x[:, 1:2]) / x[:, 2:]
    return (use + 7 * np.maximum(use - 0.8, 0)).max(axis=1)


def points(count, seed):
    u = np.random.default_rng(seed).standard_normal((count, INPUTS.dimension))
    u[:, 0] = 2 + 0.6 * u[:, 0]
    return INPUTS.to_physical(u)


def observed(x, y):
    weight = 1 / (1 + ((y - np.quantile(y, 0.8)) / y.std()) ** 2)
    return Observations(x, y, weight, INPUTS.box(4), more_to_come=True)


def network(threads=1, is_g=False):
    return Network(INPUTS, np.random.default_rng(0), threads, is_g)


def rounded_ramp(h, log_width):
    return (h + np.hypot(h, np.exp(log_width))) / 2


def plain_network(shape, parameters, inputs):
    """The formulas in the docstring of `outputs`, in double precision."""
    d, size = shape.inputs, shape.units * shape.width
    weights = parameters[:size].reshape(-1, shape.width)
    knee, corner, warp, *rest = parameters[size:]
    features = np.zeros((shape.width, inputs.shape[1]))
    features[0], features[1 : 1 + d] = (
        1,
        inputs[:d] + np.c_[rest[:d]] * inputs[d:] - np.c_[rest[d:]],
    )
    cuts = [shape.knees, shape.hidden - shape.limits, shape.hidden]
    knees, peaks, limits, _ = np.split(features[-shape.hidden :], cuts)
    knees[:] = rounded_ramp(weights[: shape.knees] @ features, knee)
    _, of_peaks, of_limits, _ = np.split(weights @ features, cuts)
    peaks[:], least = 2 / np.hypot(1, of_peaks), np.zeros(inputs.shape[1])
    if shape.limits:
        margins = of_limits[0] + of_limits[1:]
        least = margins.min(axis=0)
        limits[:] = 1 - np.sqrt(rounded_ramp(np.vstack([least, margins]), np.log(0.03)))
    shared, exponent, *modes = weights[shape.hidden :] @ features
    if shape.outputs > 1:
        m, n, q = np.split(np.array(modes), 3)
        return np.vstack([(shared + m + rounded_ramp(n, corner)) * np.exp(exponent + q), least])
    worst = np.average(modes, axis=0, weights=np.exp(np.array(modes) / np.exp(corner)))
    return np.array([np.expm1(warp * ((2 + shared + worst) * np.exp(exponent) - 2)) / warp, least])


@settings(max_examples=16, deadline=None, derandomize=True)
@given(
    st.builds(
        Shape.of,
        st.integers(1, 13),
        st.just(8),
        st.sampled_from([0, 4]),
        st.integers(2, 7),
        st.booleans(),
        st.booleans(),
    ),
    st.integers(0, 2**32),
)
def test_the_values_and_the_gradient_are_those_of_the_formula(shape, seed):
    rng, d = np.random.default_rng(seed), shape.inputs
    weights, warp = 0.08 * rng.standard_normal(shape.units * shape.width), rng.choice([-0.3, 0.2])
    parameters = np.r_[weights, -1, -1.5, warp, rng.random(2 * d)].astype("f4")
    inputs, work = rng.standard_normal((2 * d, 64), "f4"), shape.workspace(64)
    outputs.forward(shape, parameters, inputs, work)
    values, pulls = values_and_pulls.function(shape, work)
    exact, gradient = parameters.astype(float), np.zeros_like(parameters)
    assert values == pytest.approx(plain_network(shape, exact, inputs), abs=2e-5, rel=2e-5)
    pulls[:] = given_pulls = rng.standard_normal(pulls.shape, "f4")
    outputs.backward(shape, parameters, inputs, work, gradient)

    def total(at):
        return np.vdot(given_pulls, plain_network(shape, at, inputs))

    steps = 1e-6 * np.eye(len(exact))[:-d]  # the centres are fixed
    slopes = [(total(exact + step) - total(exact - step)) / 2e-6 for step in steps]
    assert gradient[:-d] == pytest.approx(slopes, abs=1e-4 * np.abs(slopes).max())


def test_without_runs_a_chain_draws_from_the_prior_at_half_its_temperature():
    d = 20
    inputs = Inputs({f"x{i}": surrel.lognormal(1, 0.1) for i in range(d)}, {}, ())
    shape = Shape.of(d, 8, 0, 2, by_element=False, may_collapse=False)
    prior = Prior.of(shape, OF_ONE_NUMBER, InputScale.of(inputs, 0), np.zeros(d), np.zeros(0))
    rows = Rows(np.zeros((2 * d, 32), "f4"), np.zeros((2, 32), "f4"), np.zeros((1, 32), "f4"))
    chain, bends = Chain(prior, np.random.default_rng(0)), slice(-2 * d, -d)
    drawn = np.array([chain.advance(rows, 1200)[bends] for _ in range(55)][5:])
    first = shape.parameters - 2 * d
    scores = (drawn - prior.mean[first]) / prior.spread[first]
    # About 600 independent values give the mean to 0.03, and the variance to 6%.
    assert abs(scores.mean()) < 0.1
    assert scores.var() == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize(("is_g", "offset", "factor"), [(False, 0, 1e9), (True, 3e-7, -1e-7)])
def test_it_learns_the_worst_of_several_yielding_members_better_than_kriging(is_g, offset, factor):
    x, unseen = points(90, 0), points(2000, 1)
    runs = observed(x, worst_member(x))
    runs = Observations(x, offset + factor * runs.y, runs.weight, runs.box)
    errors = [
        np.mean(np.abs(fitted.mean_prediction(unseen) - offset - factor * worst_member(unseen)))
        for fitted in (network(is_g=is_g).fit(runs), TransformedKriging(INPUTS).fit(runs))
    ]
    assert errors[0] < 0.7 * errors[1]


def snap_through(x):
    """The deflection of the shallow truss that is nearest to its limit point, and that margin."""
    margin = 1 - ((x[:, :1] + [-1, 1] * x[:, 1:2]) / x[:, 2:4]).max(axis=1) / 0.85
    return (1 - np.sqrt(np.maximum(margin, 0))) * 200 / x[:, 4], margin


def test_it_places_two_limit_points_better_than_a_classifier_of_the_collapses_alone():
    x, unseen = points(70, 0), points(4000, 1)
    (y, margin), stands = snap_through(x), snap_through(unseen)[1] > 0
    runs = replace(observed(x[margin > 0], y[margin > 0]), collapses=[*x[margin <= 0]])
    chains = network().fit(runs).draws(unseen)[:, -1]
    classifier = make_pipeline(StandardScaler(), SVC(C=100)).fit(x, margin > 0)
    wrong = np.mean((np.median(chains, axis=0) > 0) != stands)
    assert wrong < min(0.3 * np.mean(classifier.predict(unseen) != stands), 0.03)


def test_it_gains_a_margin_against_collapse_when_the_first_run_collapses():
    x, learner = points(60, 0), network()
    y, margin = snap_through(x)
    runs = observed(x[margin > 0], y[margin > 0])
    learner.fit(runs)
    chains = learner.fit(replace(runs, collapses=[*x[margin <= 0]])).draws(x)[:, -1]
    assert np.array_equal(np.median(chains, axis=0) > 0, margin > 0)


def test_it_follows_a_resonance_better_than_it_would_without_peaks(monkeypatch):
    def amplitude(x):
        ratio = x[:, 2] / x[:, 3] * 0.9
        return x[:, 0] / np.hypot(1 - ratio, 0.06)

    def error():
        """The chains are chaotic, so one design or a mean error would depend on the processor."""
        designs, unseen = [points(60, seed) for seed in range(3)], points(2000, 3)
        fits = [network().fit(observed(x, amplitude(x))) for x in designs]
        return np.median([np.abs(f.mean_prediction(unseen) - amplitude(unseen)) for f in fits])

    with_peaks = error()
    monkeypatch.setattr("surrel.surrogates.network.one_number._PEAKS", 0)
    assert with_peaks < 0.85 * error()


def test_the_members_spread_where_the_prediction_errs():
    x, unseen = points(60, 0), points(2000, 1)
    fitted = network().fit(observed(x, worst_member(x)))
    mean, *members = fitted.fields(unseen)
    assert mean == pytest.approx(fitted.mean_prediction(unseen))
    spread = np.sqrt(fitted.member_weights @ (members - mean) ** 2)
    assert 0.3 < np.median(np.abs(mean - worst_member(unseen)) / spread) < 1.5


def test_later_fits_are_the_same_on_any_number_of_threads():
    x, found = points(34, 0), []
    for threads in (1, 3):
        learner = network(threads)
        for count in (31, 32, 34):
            fitted = learner.fit(observed(x[:count], worst_member(x[:count])))
        found.append(fitted.fields(points(300, 1)))
    assert np.array_equal(*found)


@pytest.mark.parametrize(
    "y", [np.zeros(32), np.r_[np.ones(31), 1e200], np.r_[1e-200, np.zeros(31)]]
)
def test_predictions_are_finite_for_odd_runs_and_far_points(y):
    fitted = network().fit(Observations(points(32, 0), y, np.ones(32), INPUTS.box(4)))
    far = INPUTS.to_physical(30 * np.random.default_rng(0).standard_normal((50, INPUTS.dimension)))
    assert np.isfinite(fitted.fields(far)).all()
    assert fitted.mean_prediction(far[:0]).shape == (0,)


def test_an_analysis_of_the_worst_member_gives_the_true_pf_and_a_design_point():
    """A stretch of 2.4 means a use of 1. Given the loads, the members fail independently."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    scale, zeta = 20 * 6**0.5 / np.pi, np.log1p(0.1**2) ** 0.5
    load = stats.gumbel_r(100 - np.euler_gamma * scale, scale)
    strength = stats.lognorm(zeta, scale=200 * np.exp(-(zeta**2) / 2))
    p = load.isf(stats.norm.sf(nodes))
    forces = p[:, None, None] + 15 * nodes[:, None] * np.linspace(-1, 1, MEMBERS)
    stands = strength.sf(forces).prod(axis=2)
    pf = 1 - weights @ stands @ weights / weights.sum() ** 2

    def outer_members_distance(u):
        force = load.isf(stats.norm.sf(u[0])) + 15 * u[1]
        return np.linalg.norm([*u, stats.norm.ppf(strength.cdf(force))])

    def g(**x):
        return 2.4 - worst_member(np.array([[x[name] for name in VARIABLES]]))[0]

    result = surrel.run(surrel.Problem(VARIABLES, g), seed=1, max_calls=200)
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=3 * 0.05 / 1.96)
    beta = optimize.minimize(outer_members_distance, [2.0, 1.0]).fun
    assert [point["beta"] for point in result.design_points[:2]] == pytest.approx(
        [beta] * 2, abs=0.05
    )
