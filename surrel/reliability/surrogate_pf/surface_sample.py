"""Points about a surrogate's limit state, to which a simpler formula can be fitted.

They lie evenly on both sides of it. A fit that cannot follow every bend then becomes flatter than
the surrogate, but still changes its sign in the right place.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from surrel._util.arrays import Bools, Field, Floats, Ints, golden_sequence
from surrel.laws.piecewise_starts import Fold
from surrel.reliability.surrogate_pf.estimate import SurrogateEstimate, onto_zero
from surrel.sampling.gradients import gradients_at, unit_rows
from surrel.sampling.importance import resample

_POINTS, LEAST_POINTS = 500, 15
# The points lie so far to each side that moving the limit state there changes log Pf by this.
# The farthest count less by the second factor, so that the zero matters more than the slope.
_REACH, _FADE = 2.0, 5.0
# Where g departs from its tangent by more than this share, it has a pole, a kink or a far side.
_STRAIGHT = 0.15
# Gradients take so many values of g. In many variables, the other points borrow from these few.
_VALUES, _LEAST_GRADIENTS = 12_000, 24
# Two clusters may be the sides of one mode if the cosine between their normals is below this.
_TWO_SIDES = 0.3
# An input acts with either sign if the lesser side has this share of its squared slopes, and this
# share of all. Others join it if their signs follow its own by the last share.
_LESSER_SIDE, _LEAST_FOLD, _TOGETHER = 0.08, 0.003, 0.6
# Slopes differ much by this factor. Planes so far apart differ as normals at 60 degrees do.
_UNEVEN, _APART = 1.8, 3.0


class Clusters(NamedTuple):
    labels: Ints
    normals: Floats  # the mean of each
    gaps: Floats  # each point's squared distance from its cluster's centre


class SurfaceSample(NamedTuple):
    """A fair sample of the limit state, with each point moved off it along its normal."""

    u: Floats
    feet: Floats  # where they lay on the limit state
    normals: Floats  # towards safety
    slopes: Floats
    g: Floats  # or that of the tangent, where the two differ much
    say: Floats  # the root of how much each counts

    @classmethod
    def of(
        cls, estimate: SurrogateEstimate, u: Floats, weights: Floats, rng: np.random.Generator
    ) -> "SurfaceSample":
        """From weighted points u on the rarer side of the limit state."""
        points, counts = np.unique(resample(weights, _POINTS, rng), return_counts=True)
        order = rng.permutation(len(points))
        u, counts = u[points[order]], counts[order]
        inwards = _tangents(estimate.g, u)[0] * (1.0 if estimate.pf <= 0.5 else -1.0)
        feet, reached = onto_zero(estimate.g, u, inwards, np.full(len(u), estimate.pf > 0.5))
        normals, slopes = _tangents(estimate.g, feet)
        shares = 2.0 * golden_sequence(len(u)) - 1.0
        shares *= np.abs(shares) ** 0.5
        offsets = shares * _REACH / estimate.sensitivity
        u = feet + offsets[:, None] * normals
        g, tangent = estimate.g(u), estimate.g(feet) + slopes * offsets
        g = np.where(np.abs(g - tangent) <= _STRAIGHT * slopes * np.abs(offsets), g, tangent)
        say = np.sqrt(counts / (1.0 + _FADE * shares**2))
        return cls(u, feet, normals, slopes, g, say).only(reached & (slopes > 0.0))

    @property
    def is_uneven(self) -> bool:
        """Whether its slopes differ so much that a law would spend its terms on them."""
        low, high = np.quantile(self.slopes, [0.1, 0.9])
        return bool(high > _UNEVEN * low)

    def evened(self) -> "SurfaceSample":
        """With the same limit state, and equal slopes."""
        middle = np.median(self.slopes)
        return self._replace(g=self.g * middle / self.slopes, slopes=np.full(len(self.g), middle))

    def folded(self, allowed: Bools) -> Iterator[tuple["SurfaceSample", list[Fold]]]:
        """Itself, and then mirrored in ever more groups of inputs that act with either sign."""
        sample, folds = self, list[Fold]()
        while True:
            yield sample, folds
            normals = sample.normals
            squares = [np.mean(np.maximum(sign * normals, 0.0) ** 2, axis=0) for sign in (1, -1)]
            lesser = np.min(squares, axis=0)
            lesser *= allowed & (lesser > _LESSER_SIDE * np.sum(squares, axis=0))
            if lesser.max() < _LEAST_FOLD:
                return
            sides = np.where(normals[:, lesser.argmax()] > 0.0, 1.0, -1.0)
            inputs = (lesser > 0.0) & (np.abs(sides @ normals) > _TOGETHER * np.abs(normals).sum(0))
            mirror, allowed = np.where(inputs, sides[:, None], 1.0), allowed & ~inputs
            sample = sample._replace(feet=sample.feet * mirror, normals=normals * mirror)
            folds = [*folds, Fold(inputs, sides)]

    def only(self, chosen: Bools) -> "SurfaceSample":
        return SurfaceSample(*(each[chosen] for each in self))

    def with_only(self, inputs: Ints) -> "SurfaceSample":
        """With g as it would be if the other inputs stood at their means over the sample."""
        moves = self.u - np.average(self.feet, axis=0, weights=self.say**2)
        moves[:, inputs] = 0.0
        return self._replace(g=self.g - self.slopes * np.sum(moves * self.normals, axis=1))

    @property
    def weights(self) -> Floats:
        """These make a miss in g a distance."""
        return self.say / np.maximum(self.slopes, 0.2 * np.median(self.slopes))

    def misplacement(self, values: Floats) -> float:
        """The mean distance from the limit state to the zero of a function with these values."""
        own, wanted = values * self.weights, self.g * self.weights
        if not (multiple := own @ wanted / (wanted @ wanted)) > 0.0:
            return np.inf
        return float(np.abs(own / multiple - wanted) @ self.say / (self.say @ self.say))

    def clusters(self, rng: np.random.Generator) -> Iterator[Clusters]:
        """By k-means on the tangent planes, for k = 1, 2, ...

        A resonance's far side can be parallel to another mode, so their distances count too.
        """
        if len(self.g) < LEAST_POINTS:
            return
        distances = np.sum(self.feet * self.normals, axis=1)
        planes = np.column_stack([self.normals, distances / _APART])
        centres, index = planes.mean(axis=0)[None], np.zeros(len(planes), int)
        while True:
            gaps = np.sum((planes - centres[index]) ** 2, axis=1)
            yield Clusters(index, centres[:, :-1], gaps)
            seeds = planes[resample(gaps + 1e-300, 24, rng)]
            savings = np.maximum(gaps - np.sum((planes - seeds[:, None]) ** 2, axis=2), 0.0)
            centres = np.vstack([centres, seeds[savings.sum(axis=1).argmax()]])
            for _ in range(8):
                index = np.sum((planes - centres[:, None]) ** 2, axis=2).argmin(axis=0)
                members = np.eye(len(centres))[index]
                centres = members.T @ planes / np.maximum(members.sum(axis=0), 1.0)[:, None]

    def sides(self, rng: np.random.Generator) -> tuple[Bools, bool] | None:
        """If it has two sides: which points lie on the first, and whether they face each other."""
        for index, centres, _ in islice(self.clusters(rng), 1, 2):
            if two_sides_among(centres) and np.bincount(index, minlength=2).min() >= LEAST_POINTS:
                return index == 0, bool(centres[0] @ centres[1] < 0.0)
        return None


def two_sides_among(normals: Floats) -> tuple[int, int] | None:
    """The two that differ most, if they differ as a mode's two sides do."""
    units = unit_rows(normals)
    cosines = units @ units.T + 2.0 * np.eye(len(units))
    return divmod(int(cosines.argmin()), len(units)) if cosines.min() < _TWO_SIDES else None


def _tangents(g: Field, u: Floats) -> tuple[Floats, Floats]:
    """The unit normals and the slopes."""
    count = max(_VALUES // u.shape[1], _LEAST_GRADIENTS)
    gradients = np.nan_to_num(gradients_at(g, u[:count])[1])
    slopes = np.linalg.norm(gradients, axis=1)
    normals = gradients / (slopes[:, None] + 1e-300)
    lenders = np.r_[np.arange(len(slopes)), (u[count:] @ normals.T).argmin(axis=1)]
    return normals[lenders], slopes[lenders]
