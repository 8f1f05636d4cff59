"""The learning loop on several limit states of one model, each from the runs of those before it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from surrel._util.arrays import Bools, Field, Floats
from surrel.evaluation.dispatcher import Dispatcher, key_of
from surrel.evaluation.evaluator import Evaluator
from surrel.formula.parser import Formula
from surrel.reliability.core.definition import Definition
from surrel.reliability.core.joint import on_responses, responses_in
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import Options
from surrel.reliability.core.result import Result, Step
from surrel.reliability.core.task import Stop
from surrel.reliability.run import Analysis
from surrel.reliability.surrogate_pf.training_runs import parts_of
from surrel.surrogates.collapse import WithCollapse
from surrel.variables.inputs import Inputs

# The stages leave this share of the tolerance to the final sampling.
_TOLERANCE_SHARE = 0.92
# A later stage starts from a surrogate that has settled, and from runs that have filled the gaps.
_LATER = LoopSettings(
    most_gaps=0,
    most_idle_runs=0,
    most_unseen_runs=0,
    most_wide_runs=0,
    wide_runs_for_idle=0,
    most_neighbour_runs=0,
    deep_runs=0,
    settled_steps=1,
)
_WITHOUT_SCOUTS = replace(_LATER, most_quiet_explorations=0, most_checks=0)


class CutShort(Exception):
    """A stage was interrupted, or ended without a surrogate."""

    def __init__(self, status: str) -> None:
        self.status = status


class Stages:
    """It keeps the latest surrogate of each response."""

    def __init__(
        self,
        problem: Definition,
        options: Options,
        threads: int | None,
        progress: Callable[[Step], None] | None,
        dispatcher: Dispatcher,
    ) -> None:
        self.problem, self._machine = replace(problem, evidence=(), time=None), threads
        self._progress, self._dispatcher = progress, dispatcher
        tolerance = _TOLERANCE_SHARE * options.tolerance
        self._options = replace(
            options, tolerance=tolerance, target_beta=None, until="tolerance", verify=0
        )
        self._paid = np.empty((0, problem.inputs.dimension))
        self._stood = self._fell = np.zeros(0, bool)  # of the paid runs
        self._responses: dict[str, Field] = {}
        self._collapse: WithCollapse | None = None
        self.results: list[Result] = []
        self.reused, self.correction = 0, 1.0

    def learn(
        self,
        text: str | None = None,
        inputs: Inputs | None = None,
        pay: bool = True,
        of_failure: bool = True,
    ) -> Result:
        """Run the loop on this formula or on g. Without `pay`, it only fits the runs so far.

        A stage that is not `of_failure` looks for no further modes, and says nothing of collapse.
        """
        problem = self.problem if text is None else on_responses(self.problem, text)
        options, loop = self._options, None
        if self.results:
            loop = _LATER if of_failure else _WITHOUT_SCOUTS
            most = max(options.max_calls or 0, len(self._paid)) if options.max_calls else None
            options = replace(options, table=None, target=None, table_format={}, reuse=False)
            options = replace(options, max_calls=most if pay else len(self._paid))
        problem = replace(problem, inputs=inputs or problem.inputs)
        analysis = Analysis(
            problem, options, self._machine, self._told, self._dispatcher, loop, self._paid
        )
        self.results.append(result := analysis.run(explain=not self.results))
        self.reused += max(result.reused - len(self._paid), 0)
        points = np.frombuffer(b"".join(analysis.evaluator.cache))
        self._paid = points.reshape(-1, problem.inputs.dimension).copy()
        estimate = analysis.latest.estimate if analysis.latest else None
        if estimate is None or result.status == Stop.INTERRUPTED:
            raise CutShort(result.status)
        names = responses_in(problem, text or problem.parts[0])
        learnt = [part.mean_prediction for part in parts_of(estimate.fitted)]
        self._responses |= zip(names, learnt, strict=True)
        self.correction = estimate.correction
        if of_failure:
            self._collapse = estimate.fitted if isinstance(estimate.fitted, WithCollapse) else None
        outputs = np.array(list(analysis.evaluator.cache.values()))
        self._stood = np.isfinite(outputs).all(axis=1)
        self._fell = np.isfinite(outputs[:, 0]) & ~self._stood
        return result

    def _told(self, step: Step) -> None:
        """A later stage's probability is no Pf, so progress keeps that of the first."""
        if self._progress and not self.results:
            self._progress(step)
        elif self._progress and step.calls >= len(self._paid):
            self._progress(Step(step.calls, self.results[0].pf, self.results[0].interval))

    def may_collapse(self, x: Floats) -> Bools:
        """Without a learnt boundary, collapse may begin just beyond the last run that stood."""
        if self._collapse:
            return self._collapse.margins(x)[1] <= 0.0
        g = self.limit_state()
        known = g(self._paid)
        if not self._fell.any():
            return np.zeros(len(x), bool)
        above = known[self._stood & (known > known[self._fell].max())]
        return np.asarray(g(x) < above.min(initial=0.0))

    def run(self, text: str, x: Floats) -> Floats:
        """The true formula and its responses at these points, which the stages then start from."""
        model = on_responses(self.problem, text).model
        evaluator = Evaluator(model, len(x), dispatcher=self._dispatcher, patience=len(x) + 1)
        values, known = evaluator(x, singly=True), set(map(key_of, self._paid))
        new = x[[key_of(point) not in known for point in x]]
        self.reused += evaluator.reused - (len(x) - len(new))
        self._paid = np.vstack([self._paid, new])
        return values

    def field(self, text: str) -> Field:
        """The formula at physical points, with the surrogates for the responses."""
        spec, names = self.problem.spec, responses_in(self.problem, text)
        formula = Formula(text, [*spec.names, *spec.constants, *names], spec.fields)

        def values(x: Floats) -> Floats:
            columns = dict(zip(spec.names, x.T, strict=True))
            columns |= {name: self._responses[name](x) for name in names}
            return np.broadcast_to(formula({**spec.constants, **columns}), len(x))

        return values

    def limit_state(self) -> Field:
        """g at physical points. It is negative where it is undefined, and in a collapse."""
        smooth = self.field(self.problem.parts[0])

        def g(x: Floats) -> Floats:
            values = np.nan_to_num(smooth(x), nan=-1.0, posinf=1e100, neginf=-1e100)
            return np.minimum(values, self._collapse.margins(x)[1]) if self._collapse else values

        return g
