"""Switch off each part of the learning loop in turn: python studies/ablation.py

Each part is tried on tuning problems where it should matter, beside the whole loop with the same
seeds. The study resumes from its log. It uses private names, since users cannot change these
settings.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from fe_benchmark import code_fingerprint, truth
from fe_problems import PROBLEMS
from logbook import CASES, print_table
from scipy.stats import ncx2, norm
from threadpoolctl import threadpool_limits

import surrel
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import checked_options
from surrel.reliability.core.problem import definition_of
from surrel.reliability.run import Analysis

NEVER, WHOLE = 10**6, "Nothing"


def without_runs(kind: str) -> dict[str, Any]:
    return {"runs_by_error": tuple(each for each in LoopSettings().runs_by_error if each != kind)}


# The settings, and the problems. An FE problem is declared, unless its name ends in ":box".
VARIANTS: dict[str, tuple[dict[str, Any], str]] = {
    "Wide runs": (
        {"most_wide_runs": 0, "wide_runs_for_idle": 0},
        "truss_stress pile:box sway_column ten_bar frame",
    ),
    "Neighbour runs": ({"most_neighbour_runs": 0}, "crane_runway:box"),
    "Minor-mode runs": ({"most_minor_runs": 0}, "tower:box"),
    "Typical runs by mode": ({"allocate_by_mode": False}, "bracket:box"),
    "The resonance": ({"seek_resonance": False}, "machine_floor turbine_tower"),
    "Boundary runs": (without_runs("BOUNDARY"), "ponding dome"),
    "Disagreement runs": (without_runs("DISAGREEMENT"), "sway_column four_branch pile"),
    "Last disagreement runs": ({"last_disagreements": 0}, "truss_stress braced_bay four_branch"),
    "The second settled step": ({"settled_steps": 1}, "pile frame ten_bar"),
    "Early checks": ({"settled_factor": 1.0}, "pile jacket silo jacket:box"),
    "The limit on one member's dissent": ({"most_dissent": np.inf}, "machine_floor:box"),
    "Adaptation of the chains": ({"adapt_chains": False}, "frame four_branch"),
    "The runs' weights": ({"weight_scale": 1e6}, "sway_column frame"),
    "Kriging in the stack": ({"stack_kriging": False}, "sway_column ten_bar"),
    "Elements": ({"learn_elements": False}, "pile"),
    "Envelopes": ({"fit_envelopes": False}, "truss_stress"),
    "The network": ({"sample_network": False}, "jacket:box girder:box jacket pile_group gantry"),
    "Runs where the chains fail": ({"follow_chains": False}, "gantry:box tower:box girder:box"),
    "The members' term": ({"spread_factor": 0.0}, "braced_bay four_branch"),
    "The noise term": ({"noise_factor": 0.0}, "noisy"),
    "Jump runs": ({"jump_factor": 0.0}, "stepped"),
    "Gap runs": ({"most_gaps": 0}, "pocket"),
    "Collapse runs": ({"collapse_runs": 0}, "ponding"),
    "Deep runs": ({"deep_runs": 0}, "machine_floor:box"),
    "Mode runs": ({"most_mode_runs": 0}, "bracket:box"),
    "Exploration runs": (
        {"explore_every": NEVER, "most_quiet_explorations": 0, "most_idle_runs": 0},
        "bracket:box",
    ),
    "Unseen-mode runs": ({"most_unseen_runs": 0}, "chimney chimney:box"),
    "Unloaded runs": ({"most_unloaded_runs": 0}, "fan_platform"),
    "The reversal run": ({"reverse_loads": False}, "roof_truss"),
    "Lone actions": ({"most_lone_actions": 0}, "portal portal:box"),
}
Job = tuple[str, str, int]  # the variant, the problem and the seed


def stated(name: str) -> tuple[surrel.Problem, float]:
    """The problem and its true Pf."""
    if name == "pocket":  # a disc of failure with steep walls, nearer than the plane
        plane = dict.fromkeys("ab", surrel.normal(0, 1))
        problem = surrel.Problem(plane, "min(3 - a, 10 * ((a + 1.6)^2 + (b - 1.6)^2 - 0.64))")
        return problem, norm.sf(3) + ncx2.cdf(0.64, 2, 2 * 1.6**2)
    if name in CASES:
        return CASES[name].problem, CASES[name].truth(name)
    case = PROBLEMS[name.removesuffix(":box")]
    variables = {k: getattr(surrel, v.family)(v.mean, v.std) for k, v in case.variables.items()}
    if name.endswith(":box"):
        return surrel.Problem(variables, case.black_box), truth(case.name)
    return surrel.Problem(variables, case.formula, responses=case.responses), truth(name)


def analyse(job: Job) -> dict[str, Any]:
    variant, name, seed = job
    problem, pf = stated(name)
    loop = replace(LoopSettings(), **({} if variant == WHOLE else VARIANTS[variant][0]))
    analysis = Analysis(definition_of(problem), checked_options(seed=seed), 1, loop=loop)
    with threadpool_limits(1):
        result = analysis.run(explain=False)
    low, high = result.interval or (0.0, 1.0)
    held = bool(result.converged and low <= pf <= high)
    return {"calls": result.calls, "error": abs((result.pf or 0.0) / pf - 1), "held": held}


def row(variant: str, without: list[dict[str, Any]], whole: list[dict[str, Any]]) -> list[str]:
    logs = [np.log(a["calls"] / b["calls"]) for a, b in zip(without, whole, strict=True)]
    both = without, whole
    return [
        variant,
        VARIANTS[variant][1].replace(" ", ", "),
        f"{np.exp(np.mean(logs)):.2f} ± {np.std(logs) / max(len(logs) - 1, 1) ** 0.5:.2f}",
        "{} and {} of {}".format(*(sum(run["held"] for run in runs) for runs in both), len(logs)),
        " and ".join(f"{max(run['error'] for run in runs):.1%}" for runs in both),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--log", type=Path, default=Path("ablation_results/runs.json"))
    options, code = parser.parse_args(), code_fingerprint()
    options.log.parent.mkdir(exist_ok=True)
    known = json.loads(options.log.read_text()) if options.log.exists() else {}

    def jobs(variant: str, run_as: str) -> dict[str, Job]:
        pairs = ((name, seed) for seed in options.seeds for name in VARIANTS[variant][1].split())
        return {f"{code} {run_as} {name} {seed}": (run_as, name, seed) for name, seed in pairs}

    wanted = [jobs(variant, run_as) for variant in options.variants for run_as in (variant, WHOLE)]
    missing = {key: job for each in wanted for key, job in each.items() if key not in known}
    with ProcessPoolExecutor(options.processes) as pool:
        for key, found in zip(missing, pool.map(analyse, missing.values()), strict=True):
            known[key] = found
            options.log.write_text(json.dumps(known))
    rows = [
        row(variant, *([known[key] for key in jobs(variant, v)] for v in (variant, WHOLE)))
        for variant in options.variants
    ]
    header = "Switched off", "Problems", "Ratio of calls", "Holds the truth", "Worst error"
    print_table("Ablation: without the part, and with it", header, rows)


if __name__ == "__main__":
    main()
