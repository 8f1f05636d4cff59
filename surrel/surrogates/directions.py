"""In many variables, let the genes work on the few inputs and directions that matter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surrel._util.arrays import Floats, Ints
from surrel.formula.modes import substitute
from surrel.mggp.model import input_scaling
from surrel.surrogates.committee import Committee, Formulas, Member
from surrel.surrogates.protocol import Observations, Setup
from surrel.surrogates.scaling import Standardiser
from surrel.surrogates.slope_prior import SlopePrior

LEADING_INPUTS = 10
_RIDGES = np.geomspace(1e-10, 1.0, 21)
# A direction is taken to reach this many of its standard deviations.
_REACH = 8.0


@dataclass(frozen=True, eq=False)
class _Projection:
    """To the leading inputs, the response's direction of steepest rise, and that among the rest."""

    leading: Ints
    directions: Floats  # (d, 2), in physical units
    offsets: Floats

    def __call__(self, x: Floats) -> Floats:
        return np.column_stack([x[:, self.leading], x @ self.directions - self.offsets])


@dataclass(frozen=True, eq=False)
class _Formula:
    member: Member
    project: _Projection
    sums: Mapping[str, str]  # each direction as a formula

    @property
    def front(self) -> Floats:
        return self.member.front

    def predict(self, x: Floats) -> Floats:
        return self.member.predict(self.project(x))

    def text(self, offset: float, x: Floats, tolerance: float) -> str:
        return substitute(self.member.text(offset, self.project(x), tolerance), self.sums)

    def rivals(self) -> list[tuple[float, str]]:
        return [(weight, substitute(text, self.sums)) for weight, text in self.member.rivals()]


@dataclass(frozen=True, eq=False)
class _Fitted:
    formulas: Formulas
    project: _Projection
    sums: Mapping[str, str]

    @property
    def member_weights(self) -> Floats:
        return self.formulas.member_weights

    @property
    def symbolic(self) -> _Formula:
        return _Formula(self.formulas.symbolic, self.project, self.sums)

    def mean_prediction(self, x: Floats) -> Floats:
        return self.formulas.mean_prediction(self.project(x))

    def fields(self, x: Floats) -> Floats:
        return self.formulas.fields(self.project(x))


class ProjectedCommittee:
    def __init__(self, setup: Setup) -> None:
        self._names, self._standardise = setup.inputs.names, Standardiser.of(setup.inputs)
        self._box, self._leading = setup.inputs.box(4.0), np.arange(LEADING_INPUTS)
        self._prior = SlopePrior.of(setup.inputs)
        max_genes = setup.max_genes or 2 * LEADING_INPUTS
        self._committee = Committee(setup.inputs, setup.rng, setup.threads, max_genes)
        prefix = "v" + "_" * max(map(len, self._names))  # no variable has so long a name
        self._direction_names = f"{prefix}all", f"{prefix}rest"

    def fit(self, observations: Observations) -> _Fitted:
        centre, spread = self._standardise.centre, self._standardise.spread
        sizes, correlated = self._prior.sizes, self._prior.correlated
        z = correlated(self._standardise(observations.x) * sizes)
        slopes = correlated(_ridge_slopes(z, observations)) * sizes
        # An input keeps its column while it leads, so that the genes keep their meaning.
        best, leading = np.argsort(-np.abs(slopes))[:LEADING_INPUTS], self._leading.copy()
        leading[~np.isin(leading, best)] = best[~np.isin(best, leading)]
        self._leading, directions = leading, np.column_stack([slopes, slopes])
        directions[leading, 1] = 0.0
        directions /= (np.linalg.norm(directions, axis=0) + 1e-300) * spread[:, None]
        project = _Projection(leading, directions, centre @ directions)
        x, ends = project(observations.x), np.array([[-_REACH] * 2, [_REACH] * 2])
        hull = np.vstack([x, np.hstack([observations.box[:, leading], ends])])
        scaling = input_scaling(
            np.r_[centre[leading], 0.0, 0.0],
            np.r_[spread[leading], 1.0, 1.0],
            *np.hstack([self._box[:, leading], ends]),
        )
        names = [*(self._names[j] for j in leading), *self._direction_names]
        projected = replace(observations, x=x, box=np.array([hull.min(axis=0), hull.max(axis=0)]))
        sums = {
            name: f"{-offset:.12g}"
            + "".join(f" {c:+.12g}*{n}" for c, n in zip(column, self._names, strict=True) if c)
            for name, column, offset in zip(names[-2:], directions.T, project.offsets, strict=True)
        }
        return _Fitted(self._committee.fit_columns(projected, names, scaling), project, sums)


def _ridge_slopes(z: Floats, observations: Observations) -> Floats:
    """Weighted ridge regression, with the ridge that generalised cross-validation prefers."""
    weight, y = observations.weight / observations.weight.sum(), observations.y
    root = np.sqrt(weight)
    left, values, right = np.linalg.svd(root[:, None] * (z - weight @ z), full_matrices=False)
    centred = root * (y - weight @ y)
    along = left.T @ centred
    kept = values**2 / (values**2 + _RIDGES[:, None] * values[0] ** 2 + 1e-300)
    misses = np.sum((centred - (kept * along) @ left.T) ** 2, axis=1)
    best = kept[np.argmin(misses / np.maximum(len(y) - 1.0 - kept.sum(axis=1), 1e-3) ** 2)]
    return right.T @ (best * along / (values + 1e-300))
