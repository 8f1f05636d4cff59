"""The runs that the learning loop starts from."""

import math

import numpy as np

from surrel.reliability.core.task import Task
from surrel.reliability.surrogate_pf.training_runs import Runs
from surrel.sampling.design import wide_latin_hypercube


def design_size(task: Task) -> int:
    """A whole number of batches, since a part of one takes as long."""
    settings, dimension = task.loop, task.inputs.dimension - len(task.outside_model)
    grown = settings.design_base + int(settings.design_per_variable * dimension)
    least = max(settings.least_design, grown)
    if task.approximations.formulas and not task.has_arrays:
        least = math.ceil(settings.design_share_with_hand_formula * least)
    return -(-least // task.batch) * task.batch


def run_first(task: Task, runs: Runs) -> None:
    """Those paid for earlier, and a design. Its failed runs are replaced nearer the medians."""
    inputs, size, shrink = task.inputs, design_size(task), 1.0
    if len(task.paid):
        runs.add(inputs.to_standard(task.paid), task.paid)
    # A collapse is a result, but the responses need some runs that stood.
    while missing := min(max(size - len(runs.u), size // 2 - len(runs), 0), task.remaining):
        if not len(runs) and len(runs.u) >= size:
            return
        design = inputs.kept_positive(
            shrink * wide_latin_hypercube(size, inputs.dimension, task.rng)
        )
        design = design[:missing]
        while len(design) and not len(runs):
            # Close in fast while nothing has worked, before the evaluator gives the model up.
            first, design = np.split(design, [task.batch])
            runs.add(first * 0.5**task.evaluator.calls)
        if len(design):
            runs.add(design)
        shrink = max(0.7 * shrink, 0.2)
