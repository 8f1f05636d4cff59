"""Search for a design on the surrogates, and pay for runs only near the present optimum."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from surrel._util.arrays import Floats
from surrel.analyses.neighbourhood import Neighbourhood
from surrel.analyses.reliable_design import AtDesign, Uncertainty
from surrel.analyses.target_check import Review, TargetCheck
from surrel.analyses.target_scoring import TargetScorer
from surrel.errors import InputError, ModelError
from surrel.evaluation.evaluator import BudgetSpent, Evaluator
from surrel.evaluation.resources import default_batch
from surrel.genetic.engine import evolve
from surrel.models.spec import Files
from surrel.optimization.design import Design
from surrel.optimization.local import climb, descend
from surrel.optimization.optimum import Optimum
from surrel.optimization.options import Options
from surrel.optimization.problem import DesignDefinition
from surrel.optimization.scoring import DesignScorer, is_feasible
from surrel.optimization.search import Resources, Search, every_design, genetic_settings
from surrel.reliability.active_learning.fitting import Fitter
from surrel.reliability.active_learning.initial_design import design_size
from surrel.reliability.core.joint import on_responses
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import checked_options
from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.design import wide_latin_hypercube

_DEFAULT_CALLS, _CALLS_PER_TARGET = 200, 50
_ENUMERATED, _GENERATIONS, _PATIENCE, _LOCAL_DESIGNS = 500, 30, 6, 40
# Runs count as made at one design within this share of each range. Others are moved by that share.
_NEAR, _JITTER, _NEXT_DOOR = 0.08, 0.05, 2.5
# The design has settled once its objective changes by less than this share.
_SETTLED = 0.003
# The first runs must show every slope, since they choose the first design. Misses do not average
# out between designs, so they count for more than in the loop.
_SETTINGS = LoopSettings(design_base=5, design_per_variable=1.0, bias_factor=0.9, spread_factor=0.8)


class ReliableDesign(Design):
    """Find the best design that meets reliability targets.

    `design`, `objective`, `goal`, `constraints`, `constants` and `definitions` are those of a
    `Design` of formulas. `reliability` maps names to dicts such as {"limit_state": "g1",
    "beta": 3}. The others are those of `Problem`, and may name the design variables.
    """

    def __init__(
        self,
        design: Mapping[str, Mapping[str, Any]],
        objective: str,
        *,
        variables: Mapping[str, object],
        limit_state: Any,
        reliability: Mapping[str, Mapping[str, Any]],
        goal: str = "minimize",
        constraints: Mapping[str, str] | Sequence[str] | None = None,
        constants: Mapping[str, float] | None = None,
        definitions: Mapping[str, str] | None = None,
        correlation: Any = None,
        responses: Any = None,
        vectorized: bool = False,
        timeout: float | None = None,
        depends_on: Files = (),
    ) -> None:
        if not isinstance(objective, str):
            raise InputError('objective must be a formula of the design, such as "b * h".')
        super().__init__(
            design, objective, goal=goal, constraints=constraints, constants=constants,
            definitions=definitions,
        )  # fmt: skip
        self._definition.uncertainty = Uncertainty(
            self._definition, reliability, variables, limit_state, responses, correlation,
            vectorized, timeout, depends_on,
        )  # fmt: skip
        self._definition.search = ReliableSearch


class ReliableSearch(Search):
    def __init__(self, problem: DesignDefinition, options: Options, resources: Resources) -> None:
        self._uncertainty: Uncertainty = problem.uncertainty
        self._stated, self._found = problem, dict[str, dict[str, Any]]()
        super().__init__(problem, options, resources)
        learning, texts = self._uncertainty.learning, self._uncertainty.texts
        joined = f"min({', '.join(texts)})" if len(texts) > 1 else texts[0]
        self._learning = learning = on_responses(learning, joined)
        self.warnings += self._uncertainty.reference.warnings + learning.warnings()
        dispatcher = resources.open_dispatcher(self._uncertainty.learning)
        usual = _DEFAULT_CALLS + _CALLS_PER_TARGET * len(texts) + 2 * learning.inputs.dimension
        # A poor design may fail by any amount, so the size of g must not be read as a collapse.
        bounded = on_responses(learning, f"if({joined} > 0, 1, atan({joined}))").model
        self._true = Evaluator(bounded, options.max_calls or usual, dispatcher=dispatcher)
        settings = checked_options().with_batch(default_batch(dispatcher, resources.workers))
        self._task = Task(
            learning.inputs, self._true, self.rng, settings, resources.threads, learning.modes,
            loop=_SETTINGS, outside_model=learning.outside_model(),
        )  # fmt: skip
        self._runs, self._places = Runs(self._task), list[Neighbourhood]()
        self._checks: list[TargetCheck] = []
        self._least_excess = np.full(1, np.inf)  # since the last wide search

    def new_scorer(self) -> DesignScorer:
        return DesignScorer(self.problem, Evaluator(self._stated.model, 2**62), False)

    def run(self) -> None:
        self._run_first()
        uncertainty, runs, fitter = self._uncertainty, self._runs, Fitter(self._task)
        seed, at = int(self.rng.integers(2**62)), self._at(uncertainty.middle)
        self._checks = checks = [
            TargetCheck(target, text, self._learning, runs, seed)
            for target, text in zip(uncertainty.targets, uncertainty.texts, strict=True)
        ]
        last = math.nan
        while True:
            with threadpool_limits(1, "blas"):
                fitted = fitter.fit(runs, None)
                for check in checks:
                    check.refit(fitted)
                # The GA runs in rounds 1, 2, 4, 8 and so on, and before the design is accepted.
                at = self._searched(at, (len(self.history) + 1).bit_count() == 1)
                reviews = self._reviewed(at)
                cost = float(self.scorer.leaders.scores[0, 0])
                settled, last = abs(cost - last) <= _SETTLED * abs(cost), cost
                if not self._true.remaining or (settled and self._is_confirmed(at, reviews)):
                    at = self._polished(self._searched(at, True))
                    reviews = self._reviewed(at)
                    if self._is_confirmed(at, reviews):
                        return
            feasible = is_feasible(self._searching.leaders.scores[0])
            self.history.append(self.problem.sign * cost if feasible else math.nan)
            if self.resources.progress:
                self.resources.progress(self._true.calls, self.history[-1])
            if self._place(at).probes >= self._task.loop.most_probes and settled:
                self.status = "failed runs leave Pf open"
                return
            if not self._true.remaining:
                raise BudgetSpent
            self._pay(at, reviews)

    @property
    def _is_feasible(self) -> bool:
        return bool(is_feasible(self.scorer.leaders.scores[0]))

    def _at(self, genes: Floats) -> AtDesign:
        return AtDesign(self._uncertainty, genes, self._uncertainty.inputs_at(genes))

    def _run(self, x: Floats) -> Floats:
        x = x[: self._true.remaining]
        return self._runs.add(np.clip(self._learning.inputs.to_standard(x), -4.0, 4.0), x)

    def _run_first(self) -> None:
        """A Latin hypercube over the designs and the variables together."""
        uncertainty, count = self._uncertainty, len(self.problem.variables)
        size, inputs = design_size(self._task), uncertainty.reference
        for shrink in (1.0, 0.7, 0.5, 0.3):
            cube = wide_latin_hypercube(size, count + inputs.dimension, self.rng)
            shares = (cube[:, :count].argsort(axis=0).argsort(axis=0) + 0.5) / size
            genes = self.problem.space.points(shares)
            u = inputs.kept_positive(shrink * cube[:, count:])
            x = [uncertainty.points(genes[[i]], inputs, u[[i]]) for i in range(size)]
            if usable := [row for row in x if np.isfinite(row).all()][: self._true.remaining]:
                self._run(np.vstack(usable))
            if len(self._runs) >= size * 2 // 3:
                return
        if len(self._runs) < 3:
            cause = self._true.first_failure or "Raise max_calls, or narrow the ranges."
            raise ModelError(f"Fewer than three of the first runs gave a value. {cause}")

    def _improved(self, at: AtDesign, widely: bool) -> AtDesign:
        scorer = TargetScorer(self._stated, [partial(check.betas, at) for check in self._checks])
        problem, options = scorer.problem, self.options
        scorer(at.genes[None])
        if options.method == "enumerate" or (
            options.method == "auto" and problem.size <= _ENUMERATED
        ):
            self.method = "enumerate, on a surrogate"
            for genes in every_design(problem, 200 * _ENUMERATED):
                scorer(genes)
        elif widely:
            self.method = "ga and local search, on a surrogate"
            stated = {"generations": _GENERATIONS, "patience": _PATIENCE, **(options.genetic or {})}
            settings = genetic_settings(problem, replace(options, genetic=stated), True)
            for _ in evolve(scorer, problem.space, settings, self.rng):
                pass
        scorer.costly = True  # the search tries single changes only
        allowed, evaluator = _LOCAL_DESIGNS * (1 + len(at.genes)), scorer.evaluator
        evaluator.budget = evaluator.calls + 8 * allowed
        with suppress(BudgetSpent):
            climb(scorer, self.rng)
        for scorer.seeks_nearest in (False, True):
            evaluator.budget = evaluator.calls + allowed
            with suppress(BudgetSpent):
                # Kriging has rounding noise, and the quantiles have small kinks.
                descend(scorer, step_size=2e-3, margin=1e-4, precision=1e-6)
            if is_feasible(scorer.leaders.scores[0]):
                break
        self._least_excess = np.fmin(scorer.least_excess, np.inf if widely else self._least_excess)
        self._searching = scorer
        return self._at(scorer.leaders.genes[0])

    def _searched(self, at: AtDesign, widely: bool) -> AtDesign:
        """Failure moves with the design, so a long step is searched again from its end."""
        for _ in range(3):
            for check in self._checks:
                check.anchor(at)
                check.calibrate(at, precise=False)
            before, at, widely = at, self._improved(at, widely), False
            if self._distance(before.genes, at.genes) <= 0.25 * _NEAR:
                break
        return at

    def _polished(self, at: AtDesign) -> AtDesign:
        for _ in range(2):
            for check in self._checks:
                check.calibrate(at, precise=True)
            at = self._improved(at, False)
        return at

    def _distance(self, first: Floats, second: Floats) -> float:
        shares = self.problem.space.shares_of(np.array([first, second]))
        return float(np.abs(shares[0] - shares[1]).max())

    def _place(self, at: AtDesign) -> Neighbourhood:
        for place in self._places:
            if self._distance(place.genes, at.genes) <= _NEAR:
                return place
        place = Neighbourhood(at.genes, at.dimension, len(self._checks), self._task.loop)
        for old in self._places:
            if self._distance(old.genes, at.genes) <= _NEXT_DOOR * _NEAR and len(old):
                place = old.next_door(at.genes)
        self._places.append(place)
        return place

    def _reviewed(self, at: AtDesign) -> list[Review]:
        """It also makes this design the result so far, with the betas that were found."""
        place, tightest, reviews = self._place(at), self._searching.tightest, []
        for j, check in enumerate(self._checks):
            review = check.review(at, place.errors[j], place.on_surface[j], j == tightest)
            reviews.append(check.with_unknown(review, place.unknown(j, review, self.rng)))
        betas = [float(np.clip(review.beta, -99.0, 99.0)) for review in reviews]
        scorer = TargetScorer(self._stated, [_fixed(beta) for beta in betas])
        scorer(at.genes[None])
        scorer.least_excess, scorer.evaluator = self._least_excess, self._true
        self.problem, self.scorer = scorer.problem, scorer
        self._found = {
            check.target.name: check.reported(review)
            for check, review in zip(self._checks, reviews, strict=True)
        }
        return reviews

    def _is_confirmed(self, at: AtDesign, reviews: Sequence[Review]) -> bool:
        """Also, the search and the review must agree on whether the design is feasible."""
        agree = self._is_feasible == bool(is_feasible(self._searching.leaders.scores[0]))
        rough = not self._checks[0].is_precise
        confirmed = all(review.confirmed for review in reviews)
        return self._place(at).is_explored and confirmed and (agree or rough)

    def _pay(self, at: AtDesign, reviews: Sequence[Review]) -> None:
        """The runs that this design's neighbourhood needs, and one at a design beside it."""
        place, runs, tightest = self._place(at), self._runs, self._searching.tightest
        planned = place.plan(reviews, tightest, self._task.batch, self.rng)
        planned = planned[: self._true.remaining]
        x = at.to_physical(np.array([each.point for each in planned]))
        on_surface = [each.point for each in planned if each.target is not None]
        beside = [self._beside(at, self.rng.permutation(on_surface)[0])] if on_surface else []
        g = self._run(np.vstack([x, *beside]))
        collapsed = runs.latest_collapsed(len(g))
        valued = np.isfinite(g) & ~collapsed
        rows = len(runs) - valued.sum() + np.cumsum(valued) - 1
        for i, each in enumerate(planned):
            true = np.full(len(reviews), np.nan)
            if valued[i]:
                responses = runs.responses[:, [rows[i]]]
                true = np.array([check.true_g(x[[i]], responses)[0] for check in self._checks])
            place.record(each, reviews, None if collapsed[i] else true)

    def _beside(self, at: AtDesign, u: Floats) -> Floats:
        """A run at another design, which shows the slope. If none is feasible, it goes anywhere."""
        space, variables = self.problem.space, self.problem.variables
        steps = np.array([max(_JITTER, 0.8 / (v.levels or math.inf)) for v in variables])
        shares = space.shares_of(at.genes[None]) + steps * self.rng.standard_normal(len(steps))
        searched = is_feasible(self._searching.leaders.scores[0])
        anywhere = np.array([v.is_text or not searched for v in variables])
        shares = np.where(anywhere, self.rng.random(len(steps)), np.clip(shares, 0.0, 1.0))
        x = self._uncertainty.points(space.points(shares), at.own, u[None])
        return x[np.isfinite(x).all(axis=1) & (x != at.to_physical(u[None])).any(axis=1)]

    def completed(self, optimum: Optimum) -> Optimum:
        warnings = optimum.warnings
        if self._true.failed_calls:
            failed = (
                f"{self._true.failed_calls:,} of {self._true.calls:,} runs gave no value. Near the "
                f"design, the intervals allow for either outcome there. The first: "
                f"{self._true.first_failure}"
            )
            warnings = (*(w for w in warnings if "designs gave no value" not in w), failed)
        return replace(
            optimum, reliability=self._found, warnings=warnings, history=tuple(self.history)
        )


def _fixed(beta: float) -> Callable[[Floats], Floats]:
    return lambda genes: np.full(len(genes), beta)
