"""Exact figures for a plant with constant rates, from a Markov chain.

A plant is the keywords of `surrel.Plant`, with numbers only and one layout for each node.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import simpson
from scipy.sparse import dok_array
from scipy.sparse.linalg import expm_multiply

Spec = Mapping[str, Any]
Series = NDArray[np.float64]
STEPS = 500
DEEPEST = 12  # levels of deterioration; the cases reach it with a chance under 1e-6


class Unit(NamedTuple):
    node: str
    data: Mapping[str, Any]


class State(NamedTuple):
    failed: tuple[int, ...]  # in the order of their failures, where teams make that matter
    levels: tuple[int, ...]


class Course(NamedTuple):
    """Of a group of nodes, at each time."""

    up: Series
    alive: Series  # no accident so far
    repair_cost: Series
    accident_rates: dict[str, Series]


def _served(plant: Spec, units: Sequence[Unit], state: State) -> list[int]:
    free, served = {name: team["size"] for name, team in plant.get("teams", {}).items()}, []
    for i in sorted(state.failed, key=lambda i: units[i].data.get("priority", 1)):
        team = units[i].data.get("team")
        if units[i].data.get("repair_rate") and free.get(team, 1) > 0:
            served.append(i)
            if team:
                free[team] -= 1
    return served


def _lost(units: Sequence[Unit], failed: Sequence[int], node: str) -> int:
    return sum(units[i].node == node for i in failed)


def _is_down(plant: Spec, units: Sequence[Unit], failed: Sequence[int], name: str) -> bool:
    node = plant["nodes"][name]
    return bool(len(node["layouts"]) - _lost(units, failed, name) < node.get("k", 1))


def _moves(plant: Spec, units: Sequence[Unit], state: State) -> Iterator[tuple[State | str, float]]:
    """Each next state, or the node of an accident, with its rate."""
    for i, (name, data) in enumerate(units):
        if i in state.failed:
            continue
        node = plant["nodes"][name]
        ahead = sum(units[j].node == name and j not in state.failed for j in range(i))
        if node.get("standby", "active") == "active" or ahead < node.get("k", 1):
            rate = data["failure_rate"] * node.get("load_sharing", 1) ** _lost(
                units, state.failed, name
            )
        else:
            rate = data["standby_failure_rate"] if node["standby"] == "warm" else 0.0
        for link in plant.get("induced", []):
            if link["affects"] == name and _lost(units, state.failed, link["cause"]):
                rate *= link["factor"]
        rate *= data.get("failure_factor", 1) ** state.levels[i]
        failed = (*state.failed, i) if "teams" in plant else tuple(sorted((*state.failed, i)))
        ends = "accident_cost" in node and _is_down(plant, units, failed, name)
        yield name if ends else State(failed, state.levels), rate
    for i in _served(plant, units, state):
        data, rest = units[i].data, tuple(j for j in state.failed if j != i)
        rate = data["repair_rate"] / data.get("repair_factor", 1) ** state.levels[i]
        worse = tuple(min(level + (j == i), DEEPEST) for j, level in enumerate(state.levels))
        yield State(rest, worse), rate * data.get("deterioration_probability", 0)
        yield State(rest, state.levels), rate * (1 - data.get("deterioration_probability", 0))


def course(plant: Spec, names: Sequence[str]) -> Course:
    units = [
        Unit(n, plant["components"][kind]) for n in names for kind in plant["nodes"][n]["layouts"]
    ]
    states = [State((), (0,) * len(units))]
    index, moves = {states[0]: 0}, []
    for at, state in enumerate(states):
        for target, rate in _moves(plant, units, state):
            if rate and isinstance(target, State) and target not in index:
                index[target] = len(states)
                states.append(target)
            moves += [(at, target, rate)] if rate else []
    flow = dok_array((len(states), len(states)))
    accidents = {n: np.zeros(len(states)) for n in names if "accident_cost" in plant["nodes"][n]}
    for at, target, rate in moves:
        flow[at, at] -= rate
        if isinstance(target, str):
            accidents[target][at] += rate
        else:
            flow[index[target], at] += rate
    start = np.eye(1, len(states))[0]
    p = expm_multiply(flow.tocsc(), start, 0, plant["mission_time"], STEPS + 1)
    up = [not any(_is_down(plant, units, state.failed, n) for n in names) for state in states]
    costs = [
        sum(units[i].data.get("repair_cost", 0) for i in _served(plant, units, s)) for s in states
    ]
    return Course(
        p @ np.array(up), p.sum(axis=1), p @ costs, {n: p @ r for n, r in accidents.items()}
    )


def exact(plant: Spec) -> dict[str, Any]:
    """Nodes that no team or induced failure joins have a chain each."""
    joined = "teams" in plant or "induced" in plant
    groups = [list(plant["nodes"])] if joined else [[name] for name in plant["nodes"]]
    parts = [course(plant, group) for group in groups]
    t = np.linspace(0, plant["mission_time"], STEPS + 1)
    up, alive = np.prod([p.up for p in parts], axis=0), np.prod([p.alive for p in parts], axis=0)

    def worth(rate: Series) -> float:
        return float(simpson(rate * (1 + plant.get("interest_rate", 0)) ** -t, x=t))

    rates = {n: r * alive / p.alive for p in parts for n, r in p.accident_rates.items()}
    kinds = [kind for node in plant["nodes"].values() for kind in node["layouts"]]
    costs = {
        "purchase": math.fsum(plant["components"][k].get("purchase_cost", 0) for k in kinds),
        "repair": sum(worth(p.repair_cost * alive / p.alive) for p in parts),
        "team": worth(alive)
        * sum(c["size"] * c.get("cost", 0) for c in plant.get("teams", {}).values()),
        "downtime": plant.get("downtime_penalty", 0) * worth(1 - up),
        "accident": sum(plant["nodes"][n]["accident_cost"] * worth(r) for n, r in rates.items()),
    }
    income = plant.get("income", 0) * worth(up)
    return {
        "profit": income - sum(costs.values()),
        "income": income,
        "costs": costs,
        "availability": float(simpson(up, x=t) / t[-1]),
        "availability_over_time": up[:: STEPS // 50],
        "accidents": {name: float(simpson(rate, x=t)) for name, rate in rates.items()},
    }


_MONEY = {"mission_time": 8, "interest_rate": 0.05, "income": 10, "downtime_penalty": 25}
_P = {"failure_rate": 0.3, "repair_rate": 1.5, "purchase_cost": 2, "repair_cost": 3}
_Q = {"failure_rate": 0.15, "repair_rate": 0.6, "purchase_cost": 4, "repair_cost": 1}
_WORN = {"deterioration_probability": 0.4, "failure_factor": 1.3, "repair_factor": 1.6}


def _case(nodes: Spec, p: Spec | None = None, q: Spec | None = None, **more: Any) -> Spec:
    components = {"p": {**_P, **(p or {})}, "q": {**_Q, **(q or {})}}
    return {**_MONEY, "nodes": nodes, "components": components, **more}


_PAIRS = {"one": {"layouts": ["p", "p"]}, "two": {"layouts": ["q", "q"]}}
FEATURES = {
    "series": _case({"one": {"layouts": ["p"]}, "two": {"layouts": ["q"]}}),
    "k-out-of-n": _case({"one": {"layouts": ["p", "q", "p", "q"], "k": 3}}),
    "no repair": _case(_PAIRS, p={"repair_rate": 0}),
    "cold standby": _case({"one": {"layouts": ["p", "q", "p"], "k": 2, "standby": "cold"}}),
    "warm standby": _case(
        {"one": {"layouts": ["p", "q"], "standby": "warm"}},
        p={"standby_failure_rate": 0.1},
        q={"standby_failure_rate": 0.08},
    ),
    "load sharing": _case({"one": {"layouts": ["p", "p", "q"], "load_sharing": 2.5}}),
    "induced failures": _case(_PAIRS, induced=[{"cause": "one", "affects": "two", "factor": 4}]),
    "imperfect repair": _case({"one": {"layouts": ["p", "q"]}}, p=_WORN, q=_WORN),
    "one team, in turn": _case(
        _PAIRS, p={"team": "t"}, q={"team": "t"}, teams={"t": {"size": 1, "cost": 0.5}}
    ),
    "pre-emptive priority": _case(
        {"one": {"layouts": ["p", "p", "p"], "k": 2}, "two": {"layouts": ["q", "q"]}},
        p={"team": "t", "priority": 2, "repair_rate": 0.3},
        q={"team": "t", "priority": 1},
        teams={"t": {"size": 2, "cost": 0.5}},
    ),
    "specialised teams": _case(
        _PAIRS,
        p={"team": "t"},
        q={"team": "u"},
        teams={"t": {"size": 1, "cost": 0.5}, "u": {"size": 0, "cost": 9}},
    ),
    "accidents": _case(
        {
            "one": {"layouts": ["p", "p"], "accident_cost": 30},
            "two": {"layouts": ["q", "q"], "accident_cost": 70},
            "three": {"layouts": ["p"]},
        }
    ),
}
