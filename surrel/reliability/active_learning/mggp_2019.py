"""The seven steps of Garakaninezhad & Bastami (2019), section 4, with classical MGGP."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from surrel._util.arrays import Field, Floats
from surrel.mggp.island import Island, training_set
from surrel.mggp.metrics import Metrics, metrics, split
from surrel.mggp.settings import Settings
from surrel.reliability.active_learning.exploration import exploration_point, weakest_point
from surrel.reliability.core.task import Z_95, StepResult, Stop, Task
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate
from surrel.reliability.surrogate_pf.sensitivity import explained
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.importance import resample
from surrel.sampling.metropolis import Chains, adaptive_metropolis
from surrel.sampling.probability import weighted_probability
from surrel.surrogates.committee import Formulas, Member
from surrel.surrogates.scaling import gene_scaling

# The paper's first example where it gives a value, and otherwise within its Table 1.
_SETTINGS = Settings(
    population_size=200,
    max_genes=8,
    max_depth=4,
    tournament_size=20,
    pareto_probability=0.0,
    elite_fraction=0.05,
    crossover_probability=0.85,
    high_level_crossover=0.2,
    mutation_probability=0.1,
    functions=("add", "sub", "mul", "div", "square", "sin", "cos"),
    refine=False,
)
_GENERATIONS = 200
_VALIDATION_FRACTION = 0.2
_SAMPLING_COV = 0.005
_LEAST_POINTS, _POINTS_PER_VARIABLE = 15, 5
_CHAIN_STEPS = 200
# The first chain's target is smoothed over this share of g at the medians, to lead it to failure.
_SMOOTHING = 0.1
# The first proposal's covariance counts as much as this many states of the chain.
_PRIOR_STATES = 10
_STEPS_WITHOUT_FAILURE = 10

_CAUTION = (
    "mggp-2019 stops at the first step that changes Pf by under {:g}%, which can happen far from "
    "the truth. Use mggp for a result to rely on."
)


def analyse(task: Task) -> Iterator[StepResult]:
    runs, d, seed = Runs(task, whole=True), task.inputs.dimension, int(task.rng.integers(2**63))
    size, chain = task.options.initial or max(_LEAST_POINTS, _POINTS_PER_VARIABLE * d), None
    if task.options.initial_sampler == "metropolis":  # step 1
        chain = _first_chain(task, runs, size)
    while missing := size - len(runs):
        runs.add(task.rng.standard_normal((max(min(missing, task.evaluator.remaining), 1), d)))
    last_pf, steps_without_failure, state = 0.0, 0, None
    while True:
        fitted, validation = _fit(task, runs, last_pf)  # steps 2 to 4
        estimate = SurrogateEstimate(fitted, task.inputs, seed)
        result = _estimate(task, runs, estimate, validation)  # step 5
        steps_without_failure = 0 if result.pf else steps_without_failure + 1
        if abs(result.pf - last_pf) < task.options.epsilon * result.pf:  # step 7
            result = replace(result, stop=result.stop or Stop.CONVERGED)
        else:
            given_up = steps_without_failure > _STEPS_WITHOUT_FAILURE and (runs.g > 0.0).all()
            result = replace(result, stop=Stop.NO_FAILURE if given_up else None)
        yield replace(explained(result, task, estimate), learnt=partial(runs.learning, fitted))
        if result.stop:
            return
        state, chain = _next_point(task, runs, estimate, state, chain)  # step 6
        state = runs.untried(state)
        g = runs.add(state[None], foreseen_by=fitted)[0]
        # A failed run leaves the data as they were, so an equal Pf must not count as convergence.
        last_pf = result.pf if np.isfinite(g) else 0.0


def _first_chain(task: Task, runs: Runs, size: int) -> Chains:
    """An adaptive Metropolis chain from the medians. Each proposal is a run, even if rejected.

    The paper gives no target. This one is the inputs' density over the failure domain, with the
    indicator of failure smoothed to Phi(-g / s).
    """
    known: dict[bytes, float] = {}

    def log_density(u: Floats) -> Floats:
        if u.tobytes() not in known:
            known[u.tobytes()] = runs.add(task.inputs.kept_positive(u))[0]
        width = _SMOOTHING * next((abs(g) for g in known.values() if abs(g) > 0.0), 1.0)
        return log_ndtr(-known[u.tobytes()] / width) - 0.5 * np.sum(u**2, axis=1)

    chain = _walk(log_density, np.zeros(task.inputs.dimension), 0, task, None)
    while missing := size - len(runs):  # a failed run is made up for
        chain = _walk(log_density, chain.states[-1, 0], missing, task, chain)
    return chain


def _walk(target: Field, start: Floats, steps: int, task: Task, chain: Chains | None) -> Chains:
    """Continue the chain, and adapt at every step (Eq. 3). The inputs' covariance starts it."""
    scale = 2.4 / len(start) ** 0.5
    return adaptive_metropolis(
        target, start[None], steps, task.rng, scale, _PRIOR_STATES, every_step=True, earlier=chain
    )


def _fit(task: Task, runs: Runs, pf: float) -> tuple[Formulas, Metrics]:
    """Learn from 80% of the runs and validate on the rest; then go on with all of them."""
    data = runs.observations(runs.g, np.ones(len(runs)), pf or 1.0)
    settings = replace(_SETTINGS, max_genes=task.options.max_genes or _SETTINGS.max_genes)
    island, scaling = Island(settings, task.rng), gene_scaling(task.inputs)
    learn, held_out = split(len(data.y), _VALIDATION_FRACTION, task.rng)
    learning = training_set(data.x[learn], data.y[learn], data.weight[learn], scaling, *data.box)
    predicted = island.train(learning, _GENERATIONS).predict(data.x[held_out])
    everything = training_set(data.x, data.y, data.weight, scaling, *data.box)
    member = Member(island.train(everything, _GENERATIONS), task.inputs.names, data.box)
    return Formulas([member], np.ones(1)), metrics(data.y[held_out], predicted)


def _estimate(
    task: Task, runs: Runs, estimate: SurrogateEstimate, validation: Metrics
) -> StepResult:
    """The paper gives no interval. This one moves the limit state by the validation error."""
    warnings = (
        _CAUTION.format(100.0 * task.options.epsilon),
        f"On the validation runs, R = {validation.r:.4f}, MAE = {validation.mae:.3g} and "
        f"RMSE = {validation.rmse:.3g}.",
    )
    unknown = runs.failed().unknown(estimate, task.rng)
    if estimate.pf == 0.0:
        bound = 1.0
        if (runs.g > 0.0).all():
            bound = exploration_point(estimate, runs, task.rng).hidden
        return StepResult(0.0, 0.0, max(bound, unknown.more), warnings=warnings)
    probability, shift = estimate.precise(_SAMPLING_COV, task.threads), Z_95 * validation.rmse
    fewest, most = (
        weighted_probability(estimate.values[0] + s, estimate.weights)[0] for s in (shift, -shift)
    )
    sampling = Z_95 * probability.standard_error
    low = probability.value * fewest / estimate.pf - sampling - unknown.less
    high = probability.value * most / estimate.pf + sampling + unknown.more
    left_open = unknown.less + unknown.more > 2.0 * task.tolerance * probability.value
    stop = Stop.FAILED_RUNS if left_open else None
    return StepResult(probability.value, max(low, 0.0), min(high, 1.0), stop, warnings=warnings)


def _next_point(
    task: Task, runs: Runs, estimate: SurrogateEstimate, state: Floats | None, chain: Chains | None
) -> tuple[Floats, Chains | None]:
    """Sample the inputs' density over the surrogate's failure domain, from the last state.

    A `chain` that drew the first runs goes on, and keeps its covariance. Otherwise one starts anew.
    """
    if estimate.pf == 0.0:
        exploration = exploration_point(estimate, runs, task.rng)
        return weakest_point(estimate, runs, exploration), chain

    def log_density(u: Floats) -> Floats:
        return np.where(estimate.g(u) <= 0.0, -0.5 * np.sum(u**2, axis=1), -np.inf)

    if state is None or estimate.g(state[None])[0] > 0.0:
        state = estimate.u[resample(estimate.weights * (estimate.values[0] <= 0.0), 1, task.rng)[0]]
    if chain:
        chain = _walk(log_density, state, _CHAIN_STEPS, task, chain)
    latest = chain or adaptive_metropolis(log_density, state[None], _CHAIN_STEPS, task.rng)
    return latest.states[-1, 0], chain
