"""Envelopes of load effects, on responses whose laws are known."""

from dataclasses import replace

import numpy as np
import pytest

import surrel
from surrel.surrogates.envelope.basis import Basis
from surrel.surrogates.envelope.columns import ColumnEnvelopes
from surrel.surrogates.envelope.learner import ResponseEnvelope
from surrel.surrogates.envelope.model import Envelope, spreads_for
from surrel.surrogates.envelope.search import Search
from surrel.surrogates.kriging.columns import Columns
from surrel.surrogates.kriging.tuning import Tuner
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

INPUTS = Inputs(
    {
        "G": surrel.normal(40, 4),
        "Q": surrel.gumbel(25, 8),
        "W": surrel.normal(0, 12),
        "A": surrel.lognormal(2, cov=0.15),
        "E": surrel.lognormal(200, cov=0.1),
        "fy": surrel.lognormal(300, cov=0.1),
    },
    {},
    {},
)


def points(count, seed):
    return INPUTS.to_physical(1.3 * np.random.default_rng(seed).standard_normal((count, 6)))


def observed(x, y):
    return Observations(x, y, np.ones(len(y)), INPUTS.box(4.0))


def deflection(x):
    G, Q, W, A, E, _ = x.T
    return (G + 1.5 * Q - 0.8 * W) / (A**1.5 * E)


def brace(x):
    _, Q, W, A, _, _ = x.T
    return np.abs(W + 0.1 * Q) / A


def error(predicted, true):
    return np.mean(np.abs(predicted - true)) / np.std(true)


def searched(response, count, moves):
    x, basis = points(count, 0), Basis(INPUTS)
    unit, search = response(x).std(), Search(basis.spreads, 4, np.random.default_rng(0))
    data = basis.data(observed(x, response(x) / unit))
    for _ in range(8):
        envelope = search.resumed(data, moves)
    return envelope, error(unit * envelope(basis(new := points(500, 1))), response(new))


def test_a_sum_of_loads_times_a_power_law_is_found_from_twenty_runs():
    assert searched(deflection, 20, moves=0)[1] < 1e-3


def test_a_magnitude_gets_a_mode_for_each_sign():
    envelope, miss = searched(brace, 40, moves=2)
    assert envelope.modes >= 2
    assert miss < 0.01


def test_left_out_errors_match_refits_without_each_run():
    x, basis = points(40, 0), Basis(INPUTS)
    y = deflection(x) / deflection(x).std() + np.random.default_rng(2).normal(0, 0.02, 40)
    data, search = basis.data(observed(x, y)), Search(basis.spreads, 1, np.random.default_rng(0))
    for _ in range(10):
        envelope = search.resumed(data, 0)
    refitted = [
        envelope.refitted(data._replace(weight=1.0 * (np.arange(40) != i)), basis.spreads, 3, 3)
        for i in range(40)
    ]
    true = np.array([fit(data.terms)[i] for i, fit in enumerate(refitted)]) - y
    assert error(envelope.posterior(data).left_out_errors, true) < 0.05


def test_one_number_is_learnt_as_the_worse_of_two_checks():
    def g(x):
        G, Q, W, A, _, fy = x.T
        return 1 - np.maximum(5 * (G + Q) / (A * fy), 2.5 * (G + 2 * W) / (A**0.5 * fy))

    x, new = points(60, 0), points(500, 1)
    learner = ResponseEnvelope(INPUTS, np.random.default_rng(0), is_g=True)
    for count in range(20, 61, 4):
        fitted = learner.fit(observed(x[:count], g(x[:count])))
    plane = np.linalg.lstsq(np.c_[np.ones(60), x], g(x), rcond=None)[0]
    assert error(fitted.mean_prediction(new), g(new)) < 0.2 * error(
        plane[0] + new @ plane[1:], g(new)
    )


def test_only_an_element_that_an_envelope_predicts_better_gets_one():
    def elements(x):
        return np.column_stack([deflection(x), np.sin(x[:, 2] / 15), brace(x)])

    x, new = points(40, 0), points(500, 1)
    y, envelopes = elements(x), ColumnEnvelopes(INPUTS, np.random.default_rng(0))
    runs = observed(x, y[:, 0])
    kriging = Columns(Tuner(INPUTS).tune(replace(runs, y=y[:, 1]), y[:, 1:2]), y)
    for _ in range(8):
        blended = envelopes.blended(kriging, runs, y, np.arange(3), np.ones(3))
    assert blended.chosen.tolist() == [0, 2]
    members = blended.predict(new, members=True)
    assert members[0] == pytest.approx(blended.predict(new, members=False)[0])
    assert error(members[0, :, 0], deflection(new)) < 0.01


def test_one_wild_left_out_error_does_not_hand_an_element_to_its_envelope():
    x = points(40, 0)
    y = np.sin(x[:, 2:3] / 15)
    runs, envelopes = observed(x, y[:, 0]), ColumnEnvelopes(INPUTS, np.random.default_rng(0))
    kriging = Columns(Tuner(INPUTS).tune(runs, y), y)
    errors = kriging.left_out_errors()
    errors[0] = 1e8  # as beside the pole of a negative power
    kriging.left_out_errors = lambda: errors
    assert envelopes.blended(kriging, runs, y, np.arange(1), np.ones(1)) is kriging


def test_an_element_passes_through_its_runs_where_its_envelope_cannot():
    x = points(60, 0)
    y = (brace(x) * (1 + 0.08 * np.sin(x[:, 4] / 12)))[:, None]
    runs, envelopes = observed(x, y[:, 0]), ColumnEnvelopes(INPUTS, np.random.default_rng(0))
    kriging = Columns(Tuner(INPUTS).tune(runs, y), y)
    for _ in range(8):
        blended = envelopes.blended(kriging, runs, y, np.arange(1), np.ones(1))
    ((envelope, _, _),) = blended.posteriors
    assert envelope.is_magnitude
    alone = error(blended.units[0] * envelope(blended.basis(x)), y[:, 0])
    assert error(blended.predict(x, members=False)[0, :, 0], y[:, 0]) < 0.2 * alone


def rough_start(runs):
    x, basis = points(runs, 0), Basis(INPUTS)
    data = basis.data(observed(x, brace(x) / brace(x).std()))
    table = np.random.default_rng(3).normal(0, 0.1, (3, 13)) * [[0], [1], [1]]
    return Envelope(table, spreads_for(table, basis.spreads), 0.5), data, basis.spreads


@pytest.mark.parametrize("runs", [17, 39, 60])  # the table has 39 entries
def test_a_step_follows_the_normal_equations_with_fewer_or_more_runs_than_entries(runs):
    start, data, first = rough_start(runs)

    def residuals(white):
        fit = replace(start, table=white.reshape(3, 13) * start.spreads)
        return np.r_[(data.y - fit(data.terms)) * data.weight / start.noise, white]

    white = (start.table / start.spreads).ravel()
    slopes = [(residuals(white + h) - residuals(white - h)) / 2e-6 for h in 1e-6 * np.eye(39)]
    wanted = -np.linalg.lstsq(np.transpose(slopes), residuals(white), rcond=None)[0]
    move = (start.refitted(data, first, 1).table / start.spreads).ravel() - white
    share = move @ wanted / (wanted @ wanted)
    assert share > 0.09
    assert move == pytest.approx(share * wanted, abs=1e-6)


def test_a_fit_is_the_same_wherever_its_arrays_lie_in_memory():
    (start, data, first), rng, litter, found = rough_start(17), np.random.default_rng(0), {}, set()
    for _ in range(1000):
        litter |= {rng.integers(500): np.empty(size) for size in rng.integers(1, 40, 9)}
        found.add(start.refitted(data, first, 2).table.tobytes())
    assert len(found) == 1
