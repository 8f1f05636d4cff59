"""Slopes in standard normal space, by forward differences, and how their directions compare."""

import numpy as np

from surrel._util.arrays import Field, Floats

_STEP, _MOST_DIFFERENT = 0.05, 24
_UNLIKE, _ALIKE = 0.7, 0.9  # cosines


def gradients_at(g: Field, u: Floats, axes: Floats | None = None) -> tuple[Floats, Floats]:
    """The values (n,), and the slopes along each of the `axes`, which are by default those of u."""
    d = u.shape[1]
    steps = _STEP * np.vstack([np.zeros(d), np.eye(d) if axes is None else axes])
    values = g((u + steps[:, None, :]).reshape(-1, d)).reshape(len(steps), len(u))
    values = np.clip(values, -1e100, 1e100)  # so that a gradient's square is finite
    return values[0], (values[1:] - values[0]).T / _STEP


def unit_rows(vectors: Floats) -> Floats:
    """A row of zeros stays so."""
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def normals_at(g: Field, u: Floats) -> Floats:
    """Unit vectors along the gradient, and zero where g is flat or has no value."""
    return unit_rows(np.nan_to_num(gradients_at(g, u)[1]))


def likeness(normals: Floats, others: Floats) -> Floats:
    """For each pair of unit normals, from 0 for different failure modes to 1 for the same one."""
    return np.clip((normals @ others.T - _UNLIKE) / (_ALIKE - _UNLIKE), 0.0, 1.0)


def most_different(normals: Floats) -> list[int]:
    """The rows that differ most from each other."""
    chosen = [0]
    while len(chosen) < min(len(normals), _MOST_DIFFERENT):
        chosen.append(int((normals @ normals[chosen].T).max(axis=1).argmin()))
    return chosen
