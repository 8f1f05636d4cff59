"""Design points: the local minima of the distance to the limit state, each once, and no saddles."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from surrel._arrays import Floats
from surrel.methods.searches.polish import Polished, polish, polish_nearby
from surrel.methods.searches.surface import Surface
from surrel.variables.inputs import Inputs

# Points this much further out than the nearest hold under a hundredth of its probability.
_SPAN = 2.0
_MOST_POINTS, _MOST_CANDIDATES = 24, 2000
# Two points are one if they lie this close. Seeds must lie this far from any better candidate.
_SAME, _SEED_GAP = 0.1, 0.6
# A point is shaken this far along the surface; only a minimum draws the solver back.
_SHAKE, _MOST_SHAKES, _GAIN = 0.25, 6, 1e-4
# In more variables, seeds lie so far from any design point that short strides only waste runs.
_MOST_DIMENSIONS_NEARBY = 4
_PROBE_BEYOND, _PROBE_CHOICES = 1.2, 400
_MOST_PROBES, _MOST_PROBES_FOLLOWED = 60, 8


class DesignPoints:
    def __init__(self, surface: Surface, rng: np.random.Generator, span: float = _SPAN) -> None:
        self._surface, self._rng, self._span = surface.beyond(), rng, span
        self._found: list[Polished] = []

    @property
    def points(self) -> list[Polished]:
        """The nearest first."""
        ranked = sorted(self._found, key=lambda found: found.cost)
        return [p for p in ranked if np.linalg.norm(p.point) <= self._nearest + self._span]

    @property
    def _nearest(self) -> float:
        return min((float(np.linalg.norm(p.point)) for p in self._found), default=np.inf)

    def from_origin(self) -> None:
        """One descent for each cut set, as FORM does. It starts just beside any symmetry."""
        for modes in self._surface.cut_sets:
            self._descend(
                1e-2 * self._rng.standard_normal(self._surface.dimension), modes, nearby=False
            )

    def from_candidates(self, u: Floats, most: int) -> None:
        """Descend from those of these points beyond the surface that lead their neighbourhood."""
        u = u[np.argsort(np.linalg.norm(u, axis=1), kind="stable")]
        u = u[np.linalg.norm(u, axis=1) <= np.linalg.norm(u[:1]) + self._span + 0.5]
        cells = np.sort(np.unique(np.round(u / (0.25 * _SEED_GAP)), axis=0, return_index=True)[1])
        u = u[cells[:: -(-len(cells) // _MOST_CANDIDATES) or 1]]
        leads = ~np.tril(cdist(u, u) < _SEED_GAP, -1).any(axis=1)
        seeds, nearby = u[leads], self._surface.dimension <= _MOST_DIMENSIONS_NEARBY
        for _ in range(most):
            seeds = seeds if nearby else self._unexplained(seeds)
            if len(seeds):
                self._from_seed(seeds[0], nearby)
                seeds = seeds[1:]

    def _from_seed(self, seed: Floats, nearby: bool) -> None:
        if len(self._found) < _MOST_POINTS:
            self._descend(seed, self._surface.nearest_cut_set(seed), nearby)

    def probe(self, inputs: Inputs) -> None:
        """Try directions that no known point explains, a little beyond the nearest one."""
        d, known = self._surface.dimension, [p.point for p in self._found]
        for radius in (self._nearest + _PROBE_BEYOND,) if known else (4.0, 8.0):
            probes = inputs.kept_positive(radius * _spread_directions(d, known, self._rng))
            probes = self._unexplained(probes)
            g = self._surface.g(probes) if len(probes) else np.empty(0)
            seeds = probes[np.argsort(g)[: np.count_nonzero(g <= 0.0)]]
            for _ in range(_MOST_PROBES_FOLLOWED):
                if len(seeds):
                    self._from_seed(seeds[0], nearby=False)
                    seeds = self._unexplained(seeds[1:])
            if self._found:
                return

    def _unexplained(self, u: Floats) -> Floats:
        """The points that lie behind no known point's tangent plane."""
        for found in self._found:
            u = u[u @ found.point < found.point @ found.point]
        return u

    def _descend(self, start: Floats, modes: list[int], nearby: bool) -> None:
        def margins(u: Floats) -> Floats:
            return self._surface.margins(u)[modes]

        found = (polish_nearby if nearby else polish)(margins, start)
        for _ in range(_MOST_SHAKES):
            if found is None or not self._is_new(found):
                return
            self._found.append(found)  # it stands if the budget ends during its checks
            again = polish_nearby(margins, self._shaken(found.point)) if len(start) > 1 else None
            is_saddle = again is not None and again.cost < found.cost - _GAIN
            if is_saddle or self._is_hidden(found):
                self._found.pop()
            found = again if is_saddle else None

    def _shaken(self, u: Floats) -> Floats:
        move = self._rng.standard_normal(len(u))
        move -= u * (move @ u) / (u @ u + 1e-300)
        return 1.01 * u + _SHAKE * move / np.linalg.norm(move)

    def _is_new(self, found: Polished) -> bool:
        too_far = np.linalg.norm(found.point) > self._nearest + self._span
        return not too_far and all(
            np.linalg.norm(found.point - p.point) > _SAME for p in self._found
        )

    def _is_hidden(self, found: Polished) -> bool:
        """One mode's nearest point is no design point if another mode already fails on the way."""
        several = len(self._surface.cut_sets) > 1
        return bool(several and found.cost and self._surface.g(0.99 * found.point[None])[0] <= 0.0)


def described(
    points: Iterable[Floats], inputs: Inputs, medians_fail: bool
) -> tuple[dict[str, Any], ...]:
    """As a result lists them."""
    return tuple(
        {
            "x": dict(zip(inputs.names, inputs.to_physical(u[None])[0].tolist(), strict=True)),
            "u": u.tolist(),
            "beta": float(np.linalg.norm(u)) * (-1.0 if medians_fail else 1.0),
        }
        for u in points
    )


def _spread_directions(d: int, known: list[Floats], rng: np.random.Generator) -> Floats:
    """Unit vectors, each as far as can be from the known points and the earlier ones."""
    choices = rng.standard_normal((_PROBE_CHOICES, d)) * rng.standard_exponential(
        (_PROBE_CHOICES, d)
    )
    choices = np.vstack(
        [choices, np.eye(d), -np.eye(d), *(-point for point in known if point.any())]
    )
    choices /= np.linalg.norm(choices, axis=1, keepdims=True)
    closeness, chosen = np.full(len(choices), -2.0), list[Floats]()
    for point in known:
        closeness = np.maximum(closeness, choices @ point / (np.linalg.norm(point) + 1e-300))
    while len(chosen) < min(6 * d + 2, _MOST_PROBES) and closeness.min() < 0.99:
        chosen.append(choices[closeness.argmin()])
        closeness = np.maximum(closeness, choices @ chosen[-1])
    return np.array(chosen)
