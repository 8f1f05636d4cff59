"""MGGP as a surrogate: independent populations, whose best formulas form a committee."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surrel._arrays import Floats
from surrel.mggp.archipelago import train_islands
from surrel.mggp.island import Island, training_set
from surrel.mggp.model import Model, input_scaling
from surrel.mggp.settings import Settings, default_max_genes
from surrel.surrogates.protocol import Observations
from surrel.variables.inputs import Inputs

_MEMBERS = 4
_GENERATIONS = 30
_RESTARTS = 3
# A formula this close to every run needs no more search, only a check.
_EXACT_ERROR = 1e-7


def scaling_for(inputs: Inputs) -> Floats:
    medians = np.array([marginal.median for marginal in inputs.marginals])
    spreads = np.array([np.ptp(m.from_standard([-2.0, 2.0])) / 4.0 for m in inputs.marginals])
    return input_scaling(medians, spreads, *inputs.box(4.0))


@dataclass(frozen=True, eq=False)
class Formulas:
    models: Sequence[Model]
    credence: Floats
    names: Sequence[str]
    box: Floats

    def predict(self, x: Floats) -> Floats:
        values = np.array([model.predict(x) for model in self.models])
        if not np.isfinite(values).all():
            # Genes are only known to be defined in the box, so use its nearest point.
            for model, row in zip(self.models, values, strict=True):
                undefined = ~np.isfinite(row)
                row[undefined] = model.predict(np.clip(x[undefined], *self.box))
        return values

    def formula(self, member: int, offset: float, x: Floats, tolerance: float) -> str:
        from surrel.mggp.symbolic import formula_text  # sympy is slow to import

        model = replace(self.models[member], intercept=self.models[member].intercept + offset)
        return formula_text(model, self.names, np.clip(x, *self.box), tolerance)


class Committee:
    def __init__(self, inputs: Inputs, rng: np.random.Generator, threads: int) -> None:
        settings = Settings(max_genes=default_max_genes(inputs.dimension))
        self._islands = [Island(settings, stream) for stream in rng.spawn(_MEMBERS)]
        self._names, self._scaling, self._threads = inputs.names, scaling_for(inputs), threads
        self._best: Model | None = None

    def fit(self, observations: Observations) -> Formulas:
        x, g, box = observations.x, observations.g, observations.box
        training = training_set(x, g, observations.weight, self._scaling, *box)
        still_exact = self._best is not None and bool(
            np.abs(self._best.predict(x) - g).max() <= _EXACT_ERROR * training.spread
        )
        restarts = 0 if still_exact else _RESTARTS
        models = train_islands(self._islands, training, _GENERATIONS, restarts, self._threads)
        scores = np.array([model.score for model in models])
        self._best = models[int(scores.argmin())]
        credence = np.exp(scores.min() - scores)  # a score is a log variance
        return Formulas(models, credence / credence.sum(), self._names, box)
