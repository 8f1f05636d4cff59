"""Linear elastic pin-jointed trusses in two or three dimensions, by direct stiffness."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_AXES = "xyz"
# Stiffness matrices are solved in chunks of about this many entries (32 MB).
_ENTRIES_AT_ONCE = 4_000_000


class MechanismError(ValueError):
    """The truss can move without straining any bar."""


@dataclass(frozen=True, eq=False)
class TrussResponse:
    """Leading axes are those of the batch. Tension is positive."""

    displacements: Floats  # (..., nodes, dimension)
    forces: Floats  # (..., bars)
    stresses: Floats  # (..., bars)
    reactions: Floats  # (..., nodes, dimension), zero where a node is free


class Truss:
    """Geometry and supports, in any consistent units.

    `nodes` are coordinates (nodes, 2 or 3), `bars` are pairs of node numbers counted from 0, and
    `supports` maps a node to its fixed directions, as in `{0: "xy", 6: "y"}`.
    """

    def __init__(self, nodes: ArrayLike, bars: ArrayLike, supports: Mapping[int, str]) -> None:
        self.nodes: Floats = np.array(nodes, dtype=float)
        self.bars: NDArray[np.intp] = np.array(bars)
        self._check_shapes()
        spans = self.nodes[self.bars[:, 1]] - self.nodes[self.bars[:, 0]]
        self.lengths: Floats = np.linalg.norm(spans, axis=1)
        if not self.lengths.all():
            raise ValueError(f"Bar {self.lengths.argmin()} has no length: its two nodes coincide.")
        self._free = self._free_directions(supports)
        # Row b turns all nodal displacements into the elongation of bar b.
        elongation = np.zeros((len(self.bars), *self.nodes.shape))
        each = np.arange(len(self.bars))
        elongation[each, self.bars[:, 1]] = spans / self.lengths[:, None]
        elongation[each, self.bars[:, 0]] = -spans / self.lengths[:, None]
        self._elongation = elongation.reshape(len(self.bars), -1)
        self._check_stable(np.ones(len(self.bars), dtype=bool))

    def solve(self, areas: ArrayLike, moduli: ArrayLike, loads: ArrayLike) -> TrussResponse:
        """Solve K u = f for a batch of samples.

        `areas` and `moduli` broadcast to (..., bars), and `loads` to (..., nodes, dimension).
        A sample with a negative area or modulus has no physical answer, and gives NaN.
        """
        area, modulus, load = self._broadcast(areas, moduli, loads)
        batch = area.shape[:-1]
        physical = ((area >= 0) & (modulus >= 0)).all(axis=-1, keepdims=True)
        stiffness = np.where(physical, area * modulus / self.lengths, np.nan)
        stiffness = stiffness.reshape(-1, len(self.bars))
        load = load.reshape(-1, self.nodes.size)
        for present in np.unique(stiffness[(stiffness == 0).any(axis=1)] != 0, axis=0):
            self._check_stable(present)
        displacements = self._displacements(stiffness, load)
        elongations = displacements @ self._elongation.T
        forces = stiffness * elongations
        reactions = np.where(self._free, 0.0, forces @ self._elongation - load)
        return TrussResponse(
            displacements=displacements.reshape(*batch, *self.nodes.shape),
            forces=forces.reshape(area.shape),
            stresses=modulus * elongations.reshape(area.shape) / self.lengths,
            reactions=reactions.reshape(*batch, *self.nodes.shape),
        )

    def _displacements(self, stiffness: Floats, load: Floats) -> Floats:
        b = self._elongation[:, self._free]
        displacements = np.zeros_like(load)
        solvable = np.isfinite(stiffness).all(axis=1)
        displacements[~solvable] = np.nan
        samples, free = np.flatnonzero(solvable), np.flatnonzero(self._free)
        chunk = max(1, _ENTRIES_AT_ONCE // max(b.size, 1))
        for start in range(0, len(samples), chunk):
            rows = samples[start : start + chunk]
            matrices = (b.T * stiffness[rows, None, :]) @ b
            entries = np.ix_(rows, free)
            displacements[entries] = np.linalg.solve(matrices, load[entries][..., None])[..., 0]
        return displacements

    def _broadcast(
        self, areas: ArrayLike, moduli: ArrayLike, loads: ArrayLike
    ) -> tuple[Floats, Floats, Floats]:
        area, modulus, load = (np.asarray(a, dtype=float) for a in (areas, moduli, loads))
        if load.shape[-2:] != self.nodes.shape:
            raise ValueError(f"loads must end in the shape {self.nodes.shape}, not {load.shape}.")
        try:
            per_bar = np.broadcast_shapes(
                area.shape, modulus.shape, (*load.shape[:-2], len(self.bars))
            )
        except ValueError:
            raise ValueError(
                f"areas {area.shape} and moduli {modulus.shape} must each be a number or end in "
                f"one value for each of the {len(self.bars)} bars, with the batch shape of loads."
            ) from None
        load = np.broadcast_to(load, (*per_bar[:-1], *self.nodes.shape))
        return np.broadcast_to(area, per_bar), np.broadcast_to(modulus, per_bar), load

    def _check_shapes(self) -> None:
        nodes, bars = self.nodes, self.bars
        if nodes.ndim != 2 or nodes.shape[1] not in (2, 3) or not np.isfinite(nodes).all():
            raise ValueError("nodes must be rows of two or three finite coordinates.")
        if bars.ndim != 2 or bars.shape[1] != 2 or bars.dtype.kind not in "iu":
            raise ValueError("bars must be pairs of whole node numbers.")
        stray = np.flatnonzero(((bars < 0) | (bars >= len(nodes))).any(axis=1))
        if len(stray):
            raise ValueError(f"Bar {stray[0]} names a node outside 0 to {len(nodes) - 1}.")

    def _free_directions(self, supports: Mapping[int, str]) -> NDArray[np.bool_]:
        free = np.ones(self.nodes.shape, dtype=bool)
        axes = _AXES[: self.nodes.shape[1]]
        for node, directions in supports.items():
            if not 0 <= node < len(self.nodes) or not set(directions) <= set(axes):
                raise ValueError(
                    f"Support {node}: '{directions}' needs a node from 0 to "
                    f"{len(self.nodes) - 1} and directions among '{axes}'."
                )
            free[node, [axes.index(axis) for axis in directions]] = False
        return free.ravel()

    def _check_stable(self, present: NDArray[np.bool_]) -> None:
        """A mechanism is a free motion in the null space of the bars' elongations."""
        b = self._elongation[np.ix_(present, self._free)]
        _, singular_values, motions = np.linalg.svd(b)
        if np.count_nonzero(singular_values > 1e-9) < b.shape[1]:
            loosest = np.flatnonzero(self._free)[np.abs(motions[-1]).argmax()]
            node, axis = divmod(int(loosest), self.nodes.shape[1])
            absent = np.flatnonzero(~present).tolist()
            cause = f" with bars {absent} of zero stiffness" if absent else ""
            raise MechanismError(
                f"The truss is a mechanism{cause}: node {node} can move along {_AXES[axis]} "
                "without straining any bar. Add a bar or a support."
            )
