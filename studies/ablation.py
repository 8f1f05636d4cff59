"""Switch off each part of the learning loop in turn: python studies/ablation.py

It reports the calls and the coverage of each variant beside the whole loop's, and resumes from its
log. It uses private names, since users cannot change these settings.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from fe_benchmark import code_fingerprint, truth
from fe_problems import PROBLEMS
from logbook import CASES, print_table
from threadpoolctl import threadpool_limits

import surrel
from surrel.reliability.core.loop_settings import LoopSettings
from surrel.reliability.core.options import checked_options
from surrel.reliability.core.problem import definition_of
from surrel.reliability.run import Analysis

NEVER = 10**6
VARIANTS: dict[str, dict[str, Any]] = {
    "whole loop": {},
    "no kriging": {"stack_kriging": False},
    "no elements": {"learn_elements": False},
    "no envelopes": {"fit_envelopes": False},
    "no weights": {"weight_scale": 1e6},
    "no disagreement": {"disagreement_over": np.inf},
    "no exploration": {"explore_every": NEVER, "most_quiet_explorations": 0},
    "no reversal": {"reverse_loads": False},
    "no mode runs": {"most_mode_runs": 0},
    "no wide runs": {"most_wide_runs": 0},
    "no deep runs": {"deep_runs": 0},
    "no collapse runs": {"collapse_runs": 0},
    "no last disagreements": {"last_disagreements": 0},
    "no gaps": {"most_gaps": 0},
    "no jumps": {"jump_factor": 0.0},
    "no spread": {"spread_factor": 0.0},
    "no limit on dissent": {"most_dissent": np.inf},
    "no noise term": {"noise_factor": 0.0},
    "one settled step": {"settled_steps": 1},
    "no adaptation": {"adapt_chains": False},
}
TUNING = ("four_branch", "stepped", "rotated_kinks", "ten_bar", "girder")


def analyse(name: str, variant: str, seed: int) -> dict[str, Any]:
    if name in PROBLEMS:
        case, pf = PROBLEMS[name], truth(name)
        variables = {k: getattr(surrel, v.family)(v.mean, v.std) for k, v in case.variables.items()}
        problem = surrel.Problem(variables, case.formula, responses=case.responses)
    else:
        problem, pf = CASES[name].problem, CASES[name].truth(name)
    settings = replace(LoopSettings(), **VARIANTS[variant])
    result = Analysis(definition_of(problem), checked_options(seed=seed), 1, loop=settings).run()
    low, high = result.interval or (0.0, 1.0)
    error = abs((result.pf or 0.0) / pf - 1)
    return {"calls": result.calls, "error": error, "held": result.converged and low <= pf <= high}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=TUNING)
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS)[1:])
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--log", type=Path, default=Path("ablation_results/runs.json"))
    options, code = parser.parse_args(), code_fingerprint()
    options.log.parent.mkdir(exist_ok=True)
    known = json.loads(options.log.read_text()) if options.log.exists() else {}
    jobs, runs = [(name, seed) for seed in options.seeds for name in options.problems], {}
    for variant in ("whole loop", *options.variants):
        for name, seed in jobs:
            if (key := f"{code} {variant} {name} {seed}") not in known:
                with threadpool_limits(1):
                    known[key] = analyse(name, variant, seed)
                options.log.write_text(json.dumps(known))
        runs[variant] = [known[f"{code} {variant} {name} {seed}"] for name, seed in jobs]
    rows = []
    for variant, found in runs.items():
        ratios = [a["calls"] / b["calls"] for a, b in zip(found, runs["whole loop"], strict=True)]
        held, worst = sum(run["held"] for run in found), max(run["error"] for run in found)
        rows.append(
            (
                variant,
                f"{np.exp(np.mean(np.log(ratios))):.2f}",
                f"{held}/{len(found)}",
                f"{worst:.1%}",
            )
        )
    print_table(
        "Ablation",
        ("Variant", "Ratio of calls", "Converged and holds the truth", "Worst error"),
        rows,
    )


if __name__ == "__main__":
    main()
