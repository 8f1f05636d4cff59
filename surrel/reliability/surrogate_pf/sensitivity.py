"""What drives failure, from the surrogate alone.

A change that moves g by dg moves Pf by -E[delta(g) dg], an integral over the limit state. It is
taken over a thin band of the importance sample, and so holds for any distribution.
"""

from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from surrel._util.arrays import Bools, Floats
from surrel._util.threads import thread_map
from surrel.models.system import COLLAPSE_MODE, normalised
from surrel.reliability.core.task import Sensitivities, StepResult, Task
from surrel.reliability.design_points.limit_state import Surface
from surrel.reliability.design_points.multistart import DesignPoints, described
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.short_formula import short_formulas
from surrel.reliability.surrogate_pf.training_runs import governing_elements, smooth_part
from surrel.surrogates.collapse import WithCollapse
from surrel.surrogates.responses import Combined

_BATCH, _FEWEST_BATCHES, _MOST_BATCHES, _MOST_PREDICTIONS = 8192, 2, 8, 600_000
# The band reaches to where Pf would differ by this share. Its bias is a tenth of the square.
_BAND = 0.3
_STEP, _DEPTHS = 0.01, 3.0
# The surrogate guesses where its members spread by this share of the median failure's depth.
_GUESSED, _BISECTIONS = 0.05, 7
# A Newton step toward a limit state that is really near leaves less than this share of g.
_NEWTON_LEAVES = 0.3
# Design points beyond the nearest by more than this are where the surrogate was hardly trained.
_SPAN, _MOST_SEEDS = 1.0, 8


def explained(step_result: StepResult, task: Task, estimate: SurrogateEstimate) -> StepResult:
    """The step's result with all that its surrogate can tell, worked out only if asked for."""
    fitted = estimate.fitted
    predict = fitted.unscaled if isinstance(fitted, Combined) else fitted.mean_prediction
    return replace(
        step_result,
        formula=estimate.formula,
        shortened=partial(short_formulas, task, estimate),
        sensitivities=lambda: _sensitivities(task, estimate),
        design_points=lambda: _design_points(task, estimate),
        predict=predict,
        estimate=estimate,
    )


def _sensitivities(task: Task, estimate: SurrogateEstimate) -> Sensitivities:
    mixture, inputs = estimate.search.mixture, task.inputs
    rng = np.random.default_rng([task.options.seed, 3])
    if mixture is None or not estimate.has_surface:
        return Sensitivities()
    count = _MOST_PREDICTIONS // (_BATCH * (inputs.dimension + 1))
    streams = rng.spawn(int(np.clip(count, _FEWEST_BATCHES, _MOST_BATCHES)))
    samples = [mixture.draw(_BATCH, stream) for stream in streams]
    half_band = _BAND / max(estimate.sensitivity, 1.0)
    threads = max(task.threads - 1, 1)  # the search for the formula runs meanwhile, and ends last
    sums = thread_map(lambda s: _integrals(task, estimate, *s, half_band), samples, threads)
    importance, by_mean, by_std = np.mean(sums, axis=0)
    shares = Counter[str]()
    for u, weights in samples if task.system else ():
        shares.update(_mode_shares(task, estimate, u, weights))
    modes = normalised(shares)
    # A discrete variable has no derivative, and a zero would pass for its importance.
    names = list(compress(inputs.names, ~inputs.discrete))
    importance, by_mean, by_std = (row[~inputs.discrete] for row in (importance, by_mean, by_std))
    if not importance.any():  # the surrogate is flat between jumps, as a forest is
        return Sensitivities(modes=modes)
    return replace(Sensitivities.ranked(names, importance, by_mean, by_std), modes=modes)


def _mode_shares(
    task: Task, estimate: SurrogateEstimate, u: Floats, weights: Floats
) -> Counter[str]:
    fitted, smooth = estimate.fitted, smooth_part(estimate.fitted)
    failing = estimate.g(u) <= 0.0
    x, weights, shares = task.inputs.to_physical(u[failing]), weights[failing], Counter[str]()
    if not (task.system and isinstance(smooth, Combined) and len(x)):
        return shares
    if isinstance(fitted, WithCollapse):
        standing = fitted.margins(x)[1] > 0.0
        shares.update({COLLAPSE_MODE: weights[~standing].sum()})
        weights = weights * standing
    if estimate.pf <= 0.5:
        x = task.inputs.to_physical(_short_of_guesses(estimate, u[failing]))
    shares.update(task.system.shares(smooth.margins(x), weights, governing_elements(smooth, x)))
    return shares


def _short_of_guesses(estimate: SurrogateEstimate, u: Floats) -> Floats:
    """Where no run shows what governs, deep failures move back to the median depth."""
    smooth, physical = smooth_part(estimate.fitted), estimate.inputs.to_physical
    g, scales = smooth.fields(physical(u)), np.ones(len(u))
    spread = np.abs(g[1:] - g[0]).sum(axis=0) / max(len(g) - 1, 1)
    guessed = (g[0] < -estimate.depth) & (spread > _GUESSED * estimate.depth)
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1) if guessed.any() else ():
        nearer = physical(u[guessed] * (scales[guessed, None] - step))
        scales[guessed] -= step * (smooth.mean_prediction(nearer) < -estimate.depth)
    return u * scales[:, None]


def _design_points(task: Task, estimate: SurrogateEstimate) -> tuple[dict[str, Any], ...]:
    """Descents on the surrogate, from the failure regions that its sample has found."""
    if not estimate.has_surface:
        return ()
    surface = Surface(task.inputs.dimension, lambda u: estimate.g(u)[None])
    found = DesignPoints(surface, np.random.default_rng([task.options.seed, 4]), _SPAN)
    found.from_candidates(
        estimate.u[(estimate.values[0] <= 0.0) != surface.medians_fail], _MOST_SEEDS
    )
    return described((p.point for p in found.points), task.inputs, surface.medians_fail)


def _integrals(
    task: Task, estimate: SurrogateEstimate, u: Floats, weights: Floats, half_band: float
) -> Floats:
    """For each variable: its squared direction cosine, dPf/dmean and dPf/dstd, (3, d)."""
    transform = task.inputs.transform
    g = estimate.g(u)
    near = np.abs(g) < _DEPTHS * estimate.depth  # the gradient is needed only there
    u, g, weights = u[near], g[near], weights[near]
    z, x = transform.correlated(u), transform.to_physical(u)
    rise, run = np.empty_like(x), np.empty_like(x)
    # Stepping up and down by turns cancels the error of a one-sided difference.
    step = _STEP * (-1.0) ** np.arange(len(u))
    for j in range(x.shape[1]):
        moved = transform.with_score(x, z, j, step)
        rise[:, j], run[:, j] = estimate.fitted.mean_prediction(moved) - g, moved[:, j] - x[:, j]
    by_z = rise / step[:, None]
    slope = transform.slope(u, by_z)
    band = np.abs(g) < half_band * slope
    band[band] = _leads_to_zero(task, estimate, z[band], g[band], by_z[band])
    density = weights[band] * 0.75 / half_band * (1.0 - (g[band] / slope[band] / half_band) ** 2)
    cosines = (by_z[band] / np.linalg.norm(by_z[band], axis=1, keepdims=True)) ** 2
    by_x = rise[band] / np.where(run[band] == 0.0, np.inf, run[band])
    shifts = transform.moves(z[band])
    changes = -np.einsum("n,nj,jkn->kj", density / slope[band], by_x, shifts)
    return np.vstack([density @ cosines, changes]) + 0.0


def _leads_to_zero(
    task: Task, estimate: SurrogateEstimate, z: Floats, g: Floats, by_z: Floats
) -> Bools:
    """Beside a jump in the surrogate, a point far from the limit state seems to be near it."""
    if not len(z):
        return np.zeros(0, bool)
    moved = z - (g / np.sum(by_z**2, axis=1))[:, None] * by_z
    left = estimate.fitted.mean_prediction(
        task.inputs.to_physical(task.inputs.transform.decorrelated(moved))
    )
    return left * np.sign(g) <= _NEWTON_LEAVES * np.abs(g)
