"""Textbook forms that join the random individuals at the start of an evolution."""

import numpy as np

from surrel._arrays import Records
from surrel.mggp import nodes as n
from surrel.mggp.state import MAX_TUNED, Data, Rules


def starting_models(data: Data, rules: Rules) -> list[list[Records]]:
    """Sums of the inputs, of their reciprocals and of their logarithms, and a power law."""
    if not rules.refine:
        return []
    inputs = range(len(data.columns) // 3)
    positive = [j for j in inputs if data.box[j, 0] > 0.0]
    linear = [np.array([(n.VAR, j, 1, 0.0)], n.NODE) for j in inputs]
    others = [linear[j] for j in inputs if j not in positive]
    models = [linear]
    for op in (n.INV, n.LOG):
        if positive and op in rules.functions:
            wrapped = [np.array([(n.VAR, j, 1, 0.0), (op, 0, 2, 0.0)], n.NODE) for j in positive]
            models.append(wrapped + others)
    if 1 < len(positive) <= MAX_TUNED and n.POWER in rules.functions and n.MUL in rules.functions:
        models += [[_power_law(data, positive, sign), *others] for sign in (1.0, -1.0)]
    return models


def _power_law(data: Data, positive: list[int], sign: float) -> Records:
    """A product of powers whose exponents are in the ratio of the slopes on the logarithms."""
    log_columns = [j + 2 * len(data.columns) // 3 for j in positive]
    design = np.vstack([data.columns[log_columns], np.ones(len(data.target))]) * data.root_weight
    slopes = np.linalg.lstsq(design.T, data.target, rcond=None)[0][:-1]
    exponents = sign * slopes / (np.abs(slopes).max() + 1e-300)
    lead = int(np.abs(exponents).argmax())
    tree = [(n.VAR, positive[lead], 1, 0.0), (n.POWER, 0, 2, 0.99 * exponents[lead])]
    for j, column in enumerate(log_columns):
        if j != lead:
            tree.append((n.MONOMIAL, column, len(tree) + 1, exponents[j]))
    return np.array(tree, n.NODE)
