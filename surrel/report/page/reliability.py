"""The pages of a run, a comparison, a fit and a sweep."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from surrel._util.carrier import carried
from surrel._util.text import formatted
from surrel.analyses.comparison import Comparison, comparison_rows, describe_effort, shared_verdict
from surrel.analyses.sweep import Sweep, sweep_rows
from surrel.analyses.table_fit import Fit, describe_short, score_rows
from surrel.reliability.core.result import (
    Result,
    beta_interval,
    describe_estimate,
    describe_short_error,
    describe_verdict,
)
from surrel.report.page.assessment import assessment_sections
from surrel.report.page.blocks import (
    Block,
    Code,
    Equation,
    Page,
    Paragraph,
    Picture,
    Verdict,
    gallery,
    picture,
    settings_record,
    table,
)
from surrel.report.page.inputs import model_record, problem_blocks, surrogate_blocks
from surrel.report.plots.estimates import (
    plot_convergence,
    plot_fragility,
    plot_half_widths,
    plot_importance,
)
from surrel.report.plots.learning import plot_formulas, plot_front, plot_predictions
from surrel.report.plots.limit_state import plot_limit_state
from surrel.report.plots.variables import plot_field
from surrel.surrogates.portable import basis_of

BETA = "\u03b2"
_TONES = {"pass": "good", "fail": "bad", "undecided": "caution"}
_MOST_MODES = 40
_MOST_RESPONSES, _MOST_POINTS, _MOST_SLICES = 4, 6, 2
_CONVERGENCE = "Pf after each step. A dot has converged, a cross has not."
_FRONT = "Accuracy against size. A star marks the formula that was chosen."
_FORMULAS = "Error against length. A star marks the short formula."


def result_page(result: Result) -> Page:
    evidence = carried(result)
    names = list(evidence.learning.observed) if evidence and evidence.learning else []
    unseen = "Each point was predicted before the surrogate had seen that run."
    pictures = [
        picture(plot_convergence, result, _CONVERGENCE) if len(result.history) > 1 else None,
        *(picture(plot_predictions, result, unseen, response=n) for n in names[:_MOST_RESPONSES]),
        *_failure_pictures(result),
        picture(plot_front, result, _FRONT),
    ]
    formula = [Equation("g", result.formula)] if result.formula else []
    repeats = {"method": result.method, "seed": result.seed, "tolerance": result.tolerance}
    return Page(
        kind="Failure probability",
        verdict=_verdict(result),
        figures=[*_estimates(result), _calls(result)],
        warnings=result.warnings,
        sections={
            **assessment_sections(result),
            "Short formula": [
                *_short_blocks(result, "g", describe_short_error(result), "Disagreement over Pf"),
                table([("Governing mode or element", "g"), *result.mode_formulas.items()]),
            ],
            "Inputs": problem_blocks(evidence.problem) if evidence else [],
            "Learnt formula": surrogate_blocks(result.surrogate) if result.surrogate else formula,
            "Plots": [gallery(*pictures)],
            "What drives failure": _sensitivities(result),
        },
        record=[
            *settings_record(repeats | {"max_calls": result.max_calls} | result.settings),
            *(model_record(evidence.problem) if evidence else []),
        ],
    )


def _short_blocks(subject: Result | Fit, name: str, accuracy: str, error: str) -> list[Block]:
    if subject.short_formula in (None, subject.formula) and len(subject.formulas) < 2:
        return []
    rows = [
        (
            f"{number}" + " (short)" * entry["chosen"],
            f"{entry['length']:,}",
            f"{entry['error']:.1%}",
            "The full formula, below"
            if entry["formula"] == subject.formula and not entry["chosen"]
            else entry["formula"],
        )
        for number, entry in enumerate(subject.formulas, start=1)
    ]
    advice = "'surrel export --formula NUMBER' writes any of these for another program."
    return [
        Equation(name, str(subject.short_formula)),
        Code(str(subject.short_formula), "As text"),
        Paragraph(f"{accuracy} All other figures here come from the full surrogate."),
        gallery(picture(plot_formulas, subject, _FORMULAS)),
        table([("Number", "Characters", error, "Formula"), *rows], advice),
    ]


def _verdict(result: Result) -> Verdict:
    if result.verdict:
        state = "It converged. " if result.converged else f"Status: {result.status}. "
        reason = state + describe_verdict(result).replace("beta", BETA).replace("Beta", BETA)
        return Verdict(result.verdict.title(), _TONES[result.verdict], reason)
    if not result.converged:
        reason = f"Status: {result.status}. Do not rely on this estimate."
        return Verdict("Not converged", "caution", reason)
    if result.interval is None:
        reason = "This is an approximation at the design point, and its error is not known."
        return Verdict("Converged, without an interval", "caution", reason)
    reason = f"The tolerance was {100 * result.tolerance:g}% of Pf. No target {BETA} was set."
    return Verdict("Converged", "good", reason)


def _estimates(result: Result) -> list[tuple[str, str, str]]:
    pf, _, interval = describe_estimate(result.pf, result.interval).partition(", ")
    beta, betas = formatted(result.beta, ".3f", "unknown"), ""
    if result.interval:
        low, high = beta_interval(result.interval)
        if math.isfinite(low + high):
            betas = f"95% interval {low:.3f} to {high:.3f}"
        elif math.isfinite(low) or math.isfinite(high):
            betas = f"at least {low:.3f}" if math.isfinite(low) else f"at most {high:.3f}"
    return [("Failure probability Pf", pf, interval), (f"Reliability index {BETA}", beta, betas)]


def _calls(result: Result) -> tuple[str, str, str]:
    counts = {"from earlier runs": result.reused, "failed": result.failed_calls}
    remarks = [result.method, *(f"{count:,} {what}" for what, count in counts.items() if count)]
    return "Calls of the model", f"{result.calls:,}", ", ".join(remarks)


def _failure_pictures(result: Result) -> Iterator[Picture | None]:
    evidence = carried(result)
    if evidence and (evidence.problem.evidence or evidence.problem.time):
        return  # these plots would show the prior, in one step
    names = evidence.problem.inputs.names if evidence else ()
    for field in evidence.problem.inputs.fields.values() if evidence else ():
        for point in result.design_points[:1]:
            caption = f"The field {field.name} at the design point."
            yield picture(plot_field, field, caption, coefficients=point["x"])
    if len(names) <= 2:
        caption = "The limit state. Dotted rings are whole standard deviations from the medians."
        yield picture(plot_limit_state, result, caption if len(names) == 2 else "The limit state.")
    else:
        ranked = list(dict.fromkeys([*result.importance, *names]))
        anchor = "the design point" if result.design_points else "a likely failure"
        caption = f"A slice of the limit state through {anchor}."
        caption += " The runs are projected onto it." if evidence and evidence.learning else ""
        pairs = list(itertools.combinations(ranked[:3], 2))[:_MOST_SLICES]
        yield from (picture(plot_limit_state, result, caption, variables=pair) for pair in pairs)
    if len(result.importance) > 1:
        yield picture(plot_importance, result, "Each variable's share in the failure probability.")


def _sensitivities(result: Result) -> list[Block]:
    points = result.design_points[:_MOST_POINTS]
    fields = carried(result).problem.inputs.fields if carried(result) else {}
    terms = {name for field in fields.values() for name in field.coefficients}
    names = [name for name in points[0]["x"] if name not in terms] if points else []
    sensitivities = [
        (name, f"{result.importance[name]:.1%}", f"{by['mean']:+.3g}", f"{by['std']:+.3g}")
        for name, by in result.sensitivities.items()
        if name not in terms
    ]
    sensitivities += [
        (name, f"{sum(result.importance.get(n, 0.0) for n in field.coefficients):.1%}", "-", "-")
        for name, field in fields.items()
        if result.importance
    ]
    modes = [(mode, f"{share:.1%}") for mode, share in result.modes.items()]
    places = [
        ("Design point", *map(str, range(1, len(points) + 1))),
        (BETA, *(f"{point['beta']:.3f}" for point in points)),
        *((name, *(f"{point['x'][name]:.5g}" for point in points)) for name in names),
    ]
    check = result.verification
    return [
        table([("Variable", "Importance", "dPf / d mean", "dPf / d std"), *sensitivities]),
        table([("Failure mode or member", "Share of Pf"), *modes[:_MOST_MODES]])
        if len(modes) > 1 or "[" in "".join(result.modes)
        else None,
        table(places) if points else None,
        Paragraph(
            f"Of {check['calls']} verification runs, the surrogate had {check['wrong']} on the "
            f"wrong side. They alone give Pf {describe_estimate(check['pf'], check['interval'])}."
        )
        if check
        else None,
    ]


def comparison_page(comparison: Comparison) -> Page:
    results = [trial.result for trial in comparison.trials]
    first, converged = results[0], [result for result in results if result.converged]
    best = min(converged or results, key=_relative_width)
    conflicts = _conflicts(converged)
    reason = f"{len(converged)} of {len(results)} analyses converged."
    if verdict := shared_verdict(results):
        headline, tone = verdict.title(), _TONES[verdict]
        count = sum(result.verdict == "pass" for result in results)
        reason += f" {count} reach the target {BETA} of {first.settings['target_beta']:g}."
    elif conflicts or len(converged) < len(results):
        headline, tone = "The methods disagree" if conflicts else "Not all converged", "caution"
    else:
        headline, tone = "Converged", "good"
    said = (f"{result.method}: {text}" for result in results for text in result.warnings)
    formulas = {r.method: r.formula for r in reversed(results) if r.formula}
    pictures = gallery(
        picture(plot_convergence, comparison, _CONVERGENCE),
        picture(plot_half_widths, comparison, "How fast each interval narrows."),
        picture(plot_predictions, comparison, "Predictions from before each run, first seed."),
        *_failure_pictures(best),
    )
    caption = "Medians over the seeds. " * (len(results) > len(comparison.summary()))
    caption += "R, MAE and RMSE test each surrogate on runs that only others made. "
    caption += describe_effort(comparison)
    reason += f" The figures are those of {best.method}, whose interval is narrowest."
    repeats = {"seed": first.seed, "repeats": len({r.seed for r in results})}
    return Page(
        kind="Comparison of methods",
        verdict=Verdict(headline, tone, reason),
        figures=[*_estimates(best), _calls(best)],
        warnings=[*conflicts, *dict.fromkeys(said)],
        sections={
            "Methods": [table(comparison_rows(comparison), caption)],
            "Inputs": problem_blocks(carried(first).problem) if carried(first) else [],
            "Learnt formulas": [
                block
                for method, text in reversed(formulas.items())
                for block in (Paragraph(f"{method}, first seed:"), Equation("g", text))
            ],
            "Plots": [pictures],
        },
        record=[
            *settings_record(repeats | {"tolerance": first.tolerance} | first.settings),
            *(model_record(carried(first).problem) if carried(first) else []),
        ],
    )


def _relative_width(result: Result) -> float:
    low, high = result.interval or (0.0, math.inf)
    return (high - low) / result.pf if result.pf else math.inf


def _conflicts(results: Sequence[Result]) -> list[str]:
    bounded = [(result.interval, result.method) for result in results if result.interval]
    if not bounded:
        return []
    (low, _), above = max(bounded, key=lambda entry: entry[0][0])
    (_, high), below = min(bounded, key=lambda entry: entry[0][1])
    if low <= high:
        return []
    return [
        f"The intervals of {below} (up to {high:.3g}) and {above} (from {low:.3g}) do not overlap, "
        "so one of them is wrong. A missed failure mode gives the lower Pf."
    ]


def fit_page(fit: Fit) -> Page:
    mggp, result = fit.scores["mggp"], fit.result
    rmse = formatted(mggp["rmse"], ".3g", "unknown")
    scores = [
        ("R on unseen runs", formatted(mggp["r"], ".5f", "unknown"), ""),
        ("RMSE on unseen runs", rmse, fit.surrogate.labels.get(fit.target, fit.target)),
        ("Runs in the table", f"{fit.rows:,}", f"{len(fit.surrogate.ranges)} inputs"),
    ]
    unseen = "Each row is predicted by a surrogate that was fitted without it."
    responses = list(basis_of(fit.surrogate).responses)[:_MOST_RESPONSES]
    pictures = gallery(
        *(picture(plot_predictions, fit, unseen, response=name) for name in responses),
        picture(plot_front, fit, _FRONT),
        *(_failure_pictures(result) if result else ()),
    )
    evidence = carried(result) if result else None
    page = Page(
        kind="Formula from a table of runs",
        verdict=Verdict(
            "Fitted, with warnings" if fit.warnings else "Fitted",
            "caution" if fit.warnings else "good",
            f"A formula for {fit.target}. A study of the inputs would also give Pf.",
        ),
        figures=scores,
        warnings=fit.warnings,
        sections={
            "Short formula": _short_blocks(fit, fit.target, describe_short(fit), "RMS error"),
            "Inputs": [
                Paragraph(
                    " ".join([f"{fit.rows:,} runs of {fit.table['file']}.", *fit.table["notes"]])
                ),
                *(problem_blocks(evidence.problem) if evidence else []),
            ],
            "Learnt formula": surrogate_blocks(fit.surrogate),
            "Accuracy": [table(score_rows(fit), "Five-fold cross-validation, on the same folds.")],
            "Plots": [pictures],
            "What drives failure": _sensitivities(result) if result else [],
        },
        record=[
            *settings_record({"target": fit.target, "seed": fit.seed} | fit.settings),
            *([("SHA-256 of the table", fit.table["sha256"])] if fit.table["sha256"] else []),
        ],
    )
    if result is None:
        return page
    return replace(page, verdict=_verdict(result), figures=[*_estimates(result), scores[2]])


def sweep_page(sweep: Sweep) -> Page:
    points, problem = sweep.points, carried(sweep)
    trained = [point["value"] for point in points if point["trained"]]
    passed = [point["value"] for point in points if point["verdict"] == "pass"]

    def span(values: Sequence[float]) -> str:
        return f"{sweep.name} from {values[0]:.6g} to {values[-1]:.6g}" if values else ""

    ends = f"{points[0]['pf']:.2e} to {points[-1]['pf']:.2e}"
    figures = [
        ("Failure probability Pf", ends, span([point["value"] for point in points])),
        ("In the trained range", f"{len(trained)} of {len(points)}", span(trained)),
    ]
    if sweep.target_beta is not None:
        reached = f"Reach {BETA} = {sweep.target_beta:g}"
        figures.append((reached, f"{len(passed)} of {len(points)}", span(passed)))
    within = len(trained) == len(points)
    curve = picture(plot_fragility, sweep, "The fragility curve, with its 95% band.")
    return Page(
        kind=f"Failure probability against {sweep.name}",
        verdict=Verdict(
            "Within the trained range" if within else "Beyond the trained range",
            "good" if within and not sweep.warnings else "caution",
            "Every value comes from a formula, without a run of the model.",
        ),
        figures=figures,
        warnings=sweep.warnings,
        sections={
            "Curve": [gallery(curve), table(sweep_rows(sweep))],
            "Inputs": problem_blocks(problem) if problem else [],
            "Learnt formula": surrogate_blocks(problem.saved.surrogate) if problem else [],
        },
        record=settings_record({"seed": sweep.seed, "target_beta": sweep.target_beta}),
    )
