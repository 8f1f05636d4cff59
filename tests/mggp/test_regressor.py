import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from surrel import MGGPRegressor
from surrel.formula.parser import Formula
from surrel.mggp.metrics import metrics


def rng():
    return np.random.default_rng(0)


def evaluate(formula, x, names=None):
    names = names or [f"x{j + 1}" for j in range(x.shape[1])]
    return Formula(formula, names)(dict(zip(names, x.T, strict=True)))


@parametrize_with_checks([MGGPRegressor(generations=6, restarts=0, population_size=12)])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_a_beam_formula_is_recovered_in_its_own_names_and_units():
    table = pd.DataFrame(
        rng().uniform(0.6, 1.5, (60, 4)) * [1e4, 3, 2e11, 1e-4], columns=["Load (N)", "L", "E", "I"]
    )
    P, L, E, inertia = table.to_numpy().T
    model = MGGPRegressor(random_state=0).fit(table, P * L**3 / (4 * E * inertia))
    assert model.formula_ == "0.25*L^3*Load_N/(E*I)"
    assert model.validation_.r == pytest.approx(1)


def test_constants_inside_a_gene_are_tuned():
    x = rng().uniform(-2, 2, (200, 3))
    y = 2 * np.abs(x[:, 0] - 0.37 * x[:, 1] + 0.5) + x[:, 2]
    model = MGGPRegressor(random_state=0).fit(x[:80], y[:80])
    assert model.predict(x[80:]) == pytest.approx(y[80:], abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("refine", [True, False])
def test_formula_reloaded_model_and_predict_agree(seed, refine):
    z = np.random.default_rng(seed).normal(size=(140, 4))
    x = np.column_stack(
        [2e11 * (1 + 0.01 * z[:, 0]), 1e-4 * (1 + 0.01 * z[:, 1]), z[:, 2] - 7, z[:, 3]]
    )
    x[:, 1] = 0.999 * x[:, 0] * 5e-16 + 0.001 * x[:, 1]
    y = np.sin(z[:, 0]) + z[:, 1] * np.abs(z[:, 3]) + np.exp(0.5 * z[:, 2])
    model = MGGPRegressor(random_state=seed, refine=refine, generations=30).fit(x[:100], y[:100])
    inside = x[np.all((x >= x[:100].min(axis=0)) & (x <= x[:100].max(axis=0)), axis=1)]
    predicted = model.predict(inside)
    assert evaluate(model.formula_, inside) == pytest.approx(predicted, abs=1e-9 * y.std(), rel=0)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(inside), predicted)
    short = model.front_[-1].rounded_formula(1e-3)
    assert len(short) < len(model.formula_)
    assert evaluate(short, x[:100]) == pytest.approx(
        model.predict(x[:100]), abs=1e-3 * y[:100].std()
    )


def test_noise_is_not_fitted_and_validation_measures_it():
    x = rng().normal(size=(3000, 4))
    truth = x[:, 0] * x[:, 1] + x[:, 2] ** 2
    model = MGGPRegressor(random_state=0, generations=21).fit(
        x, truth + np.random.default_rng(1).normal(0, 0.3, 3000)
    )
    assert model.validation_.rmse == pytest.approx(0.3, rel=4 / 1200**0.5)
    assert np.std(model.predict(x) - truth) < 0.03
    sizes, errors = zip(*[(entry.size, entry.rmse) for entry in model.front_], strict=True)
    assert len(sizes) > 1
    assert np.all(np.diff(sizes) > 0)
    assert np.all(np.diff(errors) < 0)


def test_repeated_and_nearly_repeated_rows_fit():
    x = rng().normal(size=(15, 2)).repeat(4, axis=0)
    x[::2] += 1e-12
    model = MGGPRegressor(random_state=0).fit(x, x[:, 0] * x[:, 1] - 3)
    assert model.predict([[0.5, -0.5]]) == pytest.approx(-3.25)


def test_constant_columns_and_a_constant_response():
    x = np.column_stack([np.zeros(20), np.full(20, 3.0), np.arange(20.0)])
    assert MGGPRegressor(random_state=0).fit(x, np.full(20, 2.5)).formula_ == "2.5"
    assert MGGPRegressor(random_state=0).fit(x, 2 * x[:, 2] + 1).formula_ == "2*x3 + 1"


def test_the_seed_decides_the_model_and_threads_do_not():
    x = rng().normal(size=(50, 3))
    y = np.sin(x.prod(axis=1)) + x[:, 0]
    one, two, other = (
        MGGPRegressor(random_state=seed, n_jobs=threads).fit(x, y).predict(x)
        for seed, threads in [(1, 1), (1, 2), (2, 2)]
    )
    assert np.array_equal(one, two)
    assert not np.array_equal(one, other)


def test_metrics_match_a_hand_calculation():
    assert metrics(np.array([1.0, 2, 3]), np.array([1.0, 4, 4])) == pytest.approx(
        (3 / 12**0.5, 1, (5 / 3) ** 0.5)
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"functions": ["mull"]}, "Did you mean 'mul'"),
        ({"mutation_weights": {"subtre": 1}}, "Did you mean 'subtree'"),
        ({"crossover_probability": 0.9}, "more than 1"),
        ({"population_size": 0}, "population_size"),
        ({"feature_names": ["a"]}, "1 names for 2"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        MGGPRegressor(**settings).fit(np.eye(2), [0, 1])


def test_a_pickle_finds_the_front_where_the_first_release_defined_it():
    x = np.linspace(1.0, 2.0, 12)[:, None]
    model = MGGPRegressor(generations=1, random_state=0).fit(x, 3.0 * x[:, 0])
    now = pickle.dumps(model, protocol=0)
    older = now.replace(b"surrel.mggp.regression\nFrontModel", b"surrel.mggp.regressor\nFrontModel")
    assert older != now
    assert pickle.loads(older).formula_ == model.formula_
