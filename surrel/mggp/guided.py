"""Mutations that use the data and the parent's fit. Each drafts one gene and returns its length.

Most start as a small change, and leave it to constant tuning to find how large it should be.
"""

import math

from surrel._arrays import Floats, Ints, Records
from surrel.mggp import nodes as n
from surrel.mggp.chance import below, normal, uniform
from surrel.mggp.evaluate import dot, forward, set_product
from surrel.mggp.jit import kernel
from surrel.mggp.nodes import arity, first_operand, subtree_start
from surrel.mggp.state import Data, Rules, Work
from surrel.mggp.trees import allows, copy, push, push_random_tree
from surrel.mggp.tuning import differentiate, project_off_model

NEW_GENE, RIDGE, FOLD, FACTOR, EXTEND, GRAFT, WRAP, BRANCH, PRUNE, SWAP_FUNCTION, JOIN = range(6, 17)

_NUDGE = 1e-4
_EXTENSIONS_TRIED = 12


@kernel
def _random_function(operands: int, rules: Rules, seed: Records) -> int:
    """An allowed function with this many operands, or -1 if a few draws find none."""
    for _ in range(12):
        op = rules.functions[below(seed, len(rules.functions))]
        if arity(op) == operands:
            return int(op)
    return -1


@kernel
def _push_factor(draft: Records, at: int, data: Data, rules: Rules, seed: Records) -> int:
    """Multiply or divide the last subtree by an input."""
    column = below(seed, len(data.columns) // 2)
    op = n.DIV if data.box[column, 0] > 0.0 and uniform(seed) < 0.5 else n.MUL
    if not allows(rules, op):
        return at
    return push(draft, push(draft, at, n.VAR, column, 0.0), op, 0, 0.0)


@kernel
def push_small_gene(at: int, work: Work) -> int:
    """A product of a few inputs and their reciprocals, or a small random tree."""
    draft, data, rules, seed = work.scratch.draft, work.data, work.rules, work.seed
    inputs = len(data.columns) // 2
    if uniform(seed) < 0.4:
        levels = 2 + below(seed, 2)
        return push_random_tree(draft, at, levels, inputs, rules, work.scratch.stack, seed)
    column = below(seed, inputs)
    at = push(draft, at, n.VAR, column, 0.0)
    if data.box[column, 0] > 0.0 and uniform(seed) < 0.4 and allows(rules, n.INV):
        at = push(draft, at, n.INV, 0, 0.0)
    while uniform(seed) < 0.5 and at < len(draft) - 8:
        at = _push_factor(draft, at, data, rules, seed)
    return at


@kernel
def ridge(work: Work) -> int:
    """A function of a linear combination of a few inputs, centred on one of the rows."""
    draft, columns, seed = work.scratch.draft, work.data.columns, work.seed
    inputs, row = len(columns) // 2, below(seed, work.data.rows)
    op = _random_function(1, work.rules, seed)
    if op < 0:
        return 0
    needs_positive = op == n.INV or op == n.SQRT or op == n.LOG or op == n.POWER
    slope = 0.1 if needs_positive else math.exp(normal(seed) - 0.3)
    at = push(draft, 0, n.CONST, 0, 1.0 if needs_positive else 0.0)
    for _ in range(1 + below(seed, min(inputs + 1, 3))):
        column, c = inputs + below(seed, inputs), slope * normal(seed)
        draft[0]["value"] -= 0.0 if needs_positive else c * columns[column, row]
        at = push(draft, at, n.TERM, column, c)
    return push(draft, at, op, 0, normal(seed))


@kernel
def _worst_fitted_row(residual: Floats, rows: int, seed: Records) -> int:
    row = below(seed, rows)
    for _ in range(below(seed, rows)):
        rival = below(seed, rows)
        if abs(residual[rival]) > abs(residual[row]):
            row = rival
    return row


@kernel
def _push_branch(at: int, op: int, row: int, level: float, spread: float, work: Work) -> int:
    """Take the min or max of the last subtree and a plane that overtakes it out towards `row`."""
    draft, columns, seed = work.scratch.draft, work.data.columns, work.seed
    inputs, base = len(columns) // 2, at
    if not allows(work.rules, op):
        return 0
    at = push(draft, at, n.CONST, 0, level)
    farthest = 1e-9
    for column in range(inputs, 2 * inputs):
        farthest = max(farthest, abs(columns[column, row]))
    threshold = farthest * (0.2 + 0.9 * uniform(seed))
    slope = (-spread if op == n.MIN else spread) * math.exp(normal(seed) - 0.7) / farthest
    for column in range(inputs, 2 * inputs):
        z = columns[column, row]
        if abs(z) >= threshold and at - base <= 6:
            draft[base]["value"] -= slope * z * z
            at = push(draft, at, n.TERM, column, slope * z)
    return push(draft, at, op, 0, 0.0)


@kernel
def fold(members: Ints, count: int, work: Work) -> int:
    """The whole fitted model as one branch of a min or max: a further failure mode."""
    draft, data, pool, seed = work.scratch.draft, work.data, work.pool, work.seed
    at, offset = 0, 0.0
    for position in range(count):
        gene = pool.genes[members[position]]
        c = work.fit.weights[position] / gene["norm"]
        offset += c * gene["mean"]
        at = copy(draft, at, pool.trees[members[position]], 0, gene["length"])
        at = push(draft, at, n.AXPY if position else n.SCALE, 0, c)
    row = _worst_fitted_row(work.fit.residual[0], data.rows, seed)
    op = n.MIN if work.fit.residual[0, row] < 0.0 else n.MAX
    level = offset + data.target[row] / data.root_weight[row]
    return _push_branch(at, op, row, level, 2.0, work)


@kernel
def branch(tree: Records, work: Work) -> int:
    """Put a kink into one subtree."""
    draft, tape, seed = work.scratch.draft, work.scratch.tape, work.seed
    site, row = below(seed, len(tree)), below(seed, work.data.rows)
    if uniform(seed) < 0.4:
        site = len(tree) - 1
    forward(tree, len(tree), work.data.columns, tape)
    spread = 0.0
    for _ in range(4):
        spread += 0.25 * abs(tape[site, below(seed, work.data.rows)] - tape[site, row])
    op = n.MIN if uniform(seed) < 0.5 else n.MAX
    level = tape[site, row] + (-spread if op == n.MIN else spread) * 0.5 * uniform(seed)
    at = _push_branch(copy(draft, 0, tree, 0, site + 1), op, row, level, spread, work)
    return copy(draft, at, tree, site + 1, len(tree)) if at else 0


@kernel
def extend(members: Ints, count: int, position: int, work: Work) -> int:
    """Add c x to a subtree, or scale it by 1 + c x, wherever that best explains the residual."""
    scratch, data, seed, slot = work.scratch, work.data, work.seed, members[position]
    tree, length = work.pool.trees[slot], work.pool.genes[slot]["length"]
    inputs, effect = len(data.columns) // 2, scratch.jacobian[0]
    differentiate(slot, 1.0, work)
    best_gain, site, column, scales = -1.0, 0, inputs, False
    for _ in range(_EXTENSIONS_TRIED):
        i, j = below(seed, length), inputs + below(seed, inputs)
        as_factor = uniform(seed) < 0.25 and allows(work.rules, n.MUL)
        set_product(effect, 1.0, scratch.adjoint[i], data.columns[j])
        if as_factor:
            set_product(effect, 1.0, effect, scratch.tape[i])
        floor = 1e-8 * dot(effect, effect) + 1e-30
        project_off_model(effect, count, data.root_weight, work.fit.q)
        gain = dot(effect, work.fit.residual[0]) ** 2 / (dot(effect, effect) + floor)
        if gain > best_gain:
            best_gain, site, column, scales = gain, i, j, as_factor
    at = copy(scratch.draft, 0, tree, 0, site + 1)
    if scales:
        at = push(scratch.draft, push(scratch.draft, at, n.CONST, 0, 1.0), n.TERM, column, _NUDGE)
        at = push(scratch.draft, at, n.MUL, 0, 0.0)
    else:
        at = push(scratch.draft, at, n.TERM, column, _NUDGE)
    return copy(scratch.draft, at, tree, site + 1, length)


@kernel
def insert(kind: int, tree: Records, other: Records, work: Work) -> int:
    """Put something around one subtree: a factor, an added term, a function or another gene."""
    draft, rules, seed = work.scratch.draft, work.rules, work.seed
    site = len(tree) - 1 if kind != GRAFT and uniform(seed) < 0.4 else below(seed, len(tree))
    at, choice = copy(draft, 0, tree, 0, site + 1), uniform(seed)
    if kind == FACTOR:
        at = _push_factor(draft, at, work.data, rules, seed)
    elif kind == GRAFT and choice < 0.25:
        at = push(draft, at, n.SHIFT, 0, _NUDGE) if choice < 0.17 else push(
            draft, at, n.SCALE, 0, 1.0 + _NUDGE
        )
    elif kind == GRAFT:
        at = copy(draft, at, other, 0, len(other)) if choice < 0.45 else push_small_gene(at, work)
        at = push(draft, at, n.AXPY, 0, _NUDGE)
    else:
        op = _random_function(2 if kind == JOIN else 1, rules, seed)
        if op < 0:
            return 0
        if kind == JOIN:
            at = copy(draft, at, other, 0, len(other))
        if choice < 0.5 and op != n.POWER:
            at = push(draft, at, n.SHIFT if choice < 0.3 else n.SCALE, 0, normal(seed))
        at = push(draft, at, op, 0, 1.0 + 0.1 * normal(seed))
    return copy(draft, at, tree, site + 1, len(tree))


@kernel
def prune(draft: Records, tree: Records, seed: Records) -> int:
    """Replace a node by one of its operands; of a few drawn, a small term goes first."""
    site = below(seed, len(tree))
    for _ in range(3):
        rival = below(seed, len(tree))
        both_terms = tree[site]["op"] == n.TERM and tree[rival]["op"] == n.TERM
        smaller = both_terms and abs(tree[rival]["value"]) < abs(tree[site]["value"])
        if smaller or tree[site]["op"] <= n.VAR:
            site = rival
    if tree[site]["op"] <= n.VAR:
        return 0
    kept = first_operand(tree, site) if uniform(seed) < 0.6 else site - 1
    at = copy(draft, 0, tree, 0, subtree_start(tree, site))
    at = copy(draft, at, tree, subtree_start(tree, kept), kept + 1)
    return copy(draft, at, tree, site + 1, len(tree))


@kernel
def swap_function(draft: Records, tree: Records, rules: Rules, seed: Records) -> int:
    """Change one function for another with as many operands."""
    site = below(seed, len(tree))
    old = int(tree[site]["op"])
    op = _random_function(arity(old), rules, seed) if old >= n.POWER else -1
    if op < 0:
        return 0
    length = copy(draft, 0, tree, 0, len(tree))
    draft[site]["op"] = n.AXPY if op == n.ADD else op
    draft[site]["value"] = normal(seed)
    return length
