"""Design problems with exact answers, and the shipped examples as plain data."""

import tomllib
from collections.abc import Mapping, Sequence
from math import comb, exp, log
from pathlib import Path
from typing import Any

import numpy as np
from plant_truths import Spec
from scipy.optimize import LinearConstraint, milp

import surrel

EXAMPLES = Path(surrel.__file__).parent / "study" / "examples"
MOST_UNITS = 6


def example(name: str, **constants: float) -> Any:
    return surrel.load_study(EXAMPLES / f"{name}.toml", constants).problem


def shale_design(b: str = "b1 b3 b3", c: str = "c2 c2", d: str = "d2 d2") -> dict[str, list[str]]:
    return {"A": ["a"] * 5, "B": b.split(), "C": c.split(), "D": d.split(), "E": ["e"] * 5}


SHALE_FIGURES = {
    "best": (shale_design(), 437.968),
    "second": (shale_design("b1 b1 b3"), 437.429),
    "printed": (shale_design("b1 b1 b3", "c2", "d2"), 353.552),
}


def shale_plant(design: Mapping[str, Sequence[str]]) -> Spec:
    content = tomllib.loads((EXAMPLES / "shale_oil_ideal_repair.toml").read_text())
    nodes = {
        name: {k: v for k, v in node.items() if k not in ("components", "units")}
        | {"layouts": list(design[name])}
        for name, node in content["nodes"].items()
    }
    return content["plant"] | {"components": content["components"], "nodes": nodes}


def chemical_plant(alpha: float, teams: Sequence[int]) -> Spec:
    """One design of the example `maintenance`, with true linear ageing."""
    content = tomllib.loads((EXAMPLES / "maintenance.toml").read_text())
    terms, components = content["plant"], content["components"]
    for own in components.values():
        own["maintenance_cost"] = float(own["maintenance_cost"].split()[0])
        own["repair_factor"] = terms["repair_factor"]
    for node in content["nodes"].values():
        if "components" in node:
            node["layouts"] = [node.pop("components")] * node.pop("units", 1)
    crews = {
        name: {"size": size, "cost": float(team["cost"].split()[0])}
        for (name, team), size in zip(content["teams"].items(), teams, strict=True)
    }
    return (
        terms
        | {"ageing": "linear", "maintenance_frequency": alpha, "teams": crews}
        | {key: content[key] for key in ("components", "nodes", "induced")}
    )


def allocation(size: int, seed: int) -> tuple[surrel.Redundancy, float]:
    """Random subsystems with three types each and three limits, and the exact best reliability.

    Each limit is a sum over the subsystems, so a binary programme finds the optimum.
    """
    rng, components, subsystems, options = np.random.default_rng(seed), {}, {}, []
    for i in range(size):
        k = 1 + (i % 4 == 3)
        for kind in "abc":
            quality = rng.uniform()
            components[f"{kind}{i}"] = own = {
                "class_o": rng.uniform(0.0002, 0.002),
                "class_a": 0.2 * 0.15**quality,
                "cost": round(2 + 5 * quality + rng.uniform(0, 2), 1),
                "weight": round(rng.uniform(3, 9), 1),
            }
            for n in range(k, MOST_UNITS + 1):
                q = own["class_a"]
                lost = sum(comb(n, j) * q**j * (1 - q) ** (n - j) for j in range(n - k + 1, n + 1))
                works = (1 - own["class_o"]) ** n - lost
                uses = n * own["cost"], n * own["weight"], n**2 + exp(n / 4)
                options.append((i, log(works), *uses))
        units = {"lower": k, "upper": MOST_UNITS}
        subsystems[f"s{i}"] = {"k": k, "units": units, "components": [f"{c}{i}" for c in "abc"]}
    limits = 11 * size, 13 * size, 9 * size
    volume = " + ".join(f"{name}^2 + exp({name} / 4)" for name in subsystems)
    constraints = [f"{a} <= {b}" for a, b in zip(("cost", "weight", volume), limits, strict=True)]
    owner, gain, *uses_of = np.array(options).T
    one_each = LinearConstraint([owner == i for i in range(size)], 1, 1)
    solved = milp(
        -1e4 * gain,
        constraints=[one_each, LinearConstraint(uses_of, ub=limits)],
        integrality=np.ones(len(gain)),
        bounds=(0, 1),
        options={"mip_rel_gap": 0},
    )
    problem = surrel.Redundancy(subsystems, components=components, constraints=constraints)
    return problem, exp(gain @ solved.x.round())
