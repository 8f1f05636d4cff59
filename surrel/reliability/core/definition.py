"""A reliability problem as the analyses see it, and the problems that they derive from it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from surrel.errors import InputError, within
from surrel.evaluation.evaluator import source_of
from surrel.formula.fields import Fields
from surrel.formula.parser import Formula, names_in
from surrel.formula.reductions import Reduction, extract_reductions, restored
from surrel.formula.tokens import canonical_name
from surrel.models.digest import digest
from surrel.models.formula import FormulaModel
from surrel.models.function import FunctionModel
from surrel.models.identity.survey import sources_digest
from surrel.models.protocol import Labels, Model
from surrel.models.solver.command import CommandModel
from surrel.models.solver.outside import check_response_name
from surrel.models.solver.preflight import preflight
from surrel.models.spec import ModelSpec, checked_spec, describe_model
from surrel.models.system import Modes, System
from surrel.reliability.core.approximations import Approximations
from surrel.reliability.core.conditions import Observation, Time
from surrel.reliability.core.saved import Saved
from surrel.surrogates.portable import Surrogate, basis_of
from surrel.variables.correlation import Correlations
from surrel.variables.inputs import Inputs

MAX_RESPONSES = 50


@dataclass(frozen=True, eq=False)
class Definition:
    inputs: Inputs
    spec: ModelSpec
    model: Model
    text: str = ""  # the limit state, if it is a formula
    modes: Modes | None = None
    formulas: Mapping[str, str] | None = None  # of the responses, if the model is free
    saved: Saved | None = None
    joint: System | None = None  # has the responses of all `parts`
    parts: tuple[str, ...] = ()  # g, and then further formulas on the same model
    evidence: tuple[Observation, ...] = ()
    time: Time | None = None
    approximations: Approximations = field(default_factory=Approximations)

    @property
    def stated_text(self) -> str:
        """The limit state as the user wrote it. In `text`, a name stands for each reduction."""
        return restored(self.text, self.modes.reductions) if self.modes else self.text

    def taken(self) -> set[str]:
        """The columns of x and the constants that the model itself sees."""
        model, inputs = source_of(self.model), self.inputs
        stated = {*inputs.names, *inputs.constants}
        if isinstance(model, CommandModel):
            return set(inputs.columns_of(n for t in model.templates.values() for n in t.names))
        if isinstance(model, FunctionModel):
            return set(inputs.columns_of(model.taken))
        if self.formulas is not None:
            texts = self.formulas.values() or [self.text]
            used = set(inputs.columns_of(n for text in texts for n in names_in(text)))
            return {name for name in stated if {name, canonical_name(name)} & used}
        return stated - set(inputs.columns_of(names_in(self.stated_text)))

    def outside_model(self) -> frozenset[str]:
        """The columns of x on which no named response can depend."""
        source = self.model.source if isinstance(self.model, System) else None
        # Any other source, such as runs that were made elsewhere, may use every variable.
        if not isinstance(source, CommandModel | FunctionModel | FormulaModel):
            return frozenset()
        outside = frozenset(self.inputs.names) - self.taken()
        return outside if len(outside) < self.inputs.dimension else frozenset()

    def fingerprint(self) -> str:
        """A digest of the model's sources. It is empty for a function whose state may change."""
        model = source_of(self.model)
        if self.formulas is not None:
            return digest(self.formulas or "".join(self.text.split()))
        if isinstance(model, FunctionModel) and not model.from_file:
            return ""
        return sources_digest(self.spec, model)

    def has_fingerprint(self, stored: str) -> bool:
        """True also if either is empty. The first release stored another digest."""
        if not stored or self.fingerprint() in ("", stored):
            return True
        return self.formulas is None and self.spec.identity(source_of(self.model)) == stored

    def described(self) -> str:
        """What kind of model gives the values."""
        if self.saved:
            return "a learnt formula"
        return "a formula" if self.formulas is not None else describe_model(source_of(self.model))

    def warnings(self) -> list[str]:
        inputs = self.inputs
        if self.saved:
            return inputs.warnings + self.saved.warnings()
        if not isinstance(model := source_of(self.model), CommandModel):
            return list(inputs.warnings)
        with within("limit_state"):
            foreseen = preflight(model, inputs.variables)
        used = self.taken().union(
            inputs.columns_of(names_in(" ".join([self.stated_text, *self.parts]))),
            inputs.in_parameters,
        )
        idle = [name for name in inputs.variables if inputs.columns_of([name])[0] not in used]
        advice = "No template has a place for {0}, so Pf ignores it. Write {{{{{1}}}}} in the deck."
        notes = [advice.format(name, name + "[0]" * (name in inputs.fields)) for name in idle]
        return inputs.warnings + notes + foreseen


def check_plain(problem: Definition) -> None:
    """Refuse a problem whose evidence or time the caller would leave out."""
    if problem.evidence or problem.time:
        section = "time" if problem.time else "evidence"
        raise InputError(f"{section}: only 'run' takes it. Use that, or remove the {section}.")


def define(
    variables: Mapping[str, object],
    limit_state: object,
    responses: Any,
    constants: Mapping[str, float],
    correlations: Correlations,
    *running: Any,
    optional: Collection[str] = (),
    labels: Labels | None = None,
) -> Definition:
    """`running` goes to `checked_spec`. The model need not take the `optional` names."""
    if isinstance(limit_state, Surrogate) and responses is None:
        basis, responses = basis_of(limit_state), limit_state
        free = {name: value for name, value in basis.free.items() if name not in variables}
        limit_state, constants = basis.combination, free | dict(constants)
    inputs, saved = Inputs(variables, constants, correlations), None
    names, fixed, spare = inputs.names, inputs.constants, {*inputs.in_parameters, *optional}
    text = limit_state if isinstance(limit_state, str) else ""
    reductions: list[Reduction] = []
    if text and responses is not None and not isinstance(responses, Mapping):
        with within("limit_state.formula"):
            text, reductions = extract_reductions(text, [*inputs.given, *names, *fixed])
    with within("limit_state"):
        spec = replace(checked_spec(names, fixed, *running), fields=inputs.fields)
        spec = replace(spec, labels=labels or {})
        if isinstance(responses, Surrogate):
            saved = Saved(responses, text, inputs)
            responses = {name: r.formula for name, r in basis_of(responses).responses.items()}
        if responses is None and not isinstance(limit_state, str):
            return Definition(inputs, spec, spec.model(limit_state, (), spare))
    if responses is None:
        with within("limit_state.formula"):
            model = FormulaModel({"g": Formula(text, [*names, *fixed], spec.fields)}, names, fixed)
        modes = Modes(text, names, fixed, (), spec.fields)
        return Definition(inputs, spec, model, text, modes if len(modes.modes) > 1 else None, {})
    if not isinstance(limit_state, str):
        raise InputError('with responses, limit_state must be a formula such as "min(a, b)".')
    system, formulas = _system(spec, text, responses, spare, () if saved else reductions)
    return Definition(inputs, spec, system, text, system, formulas, saved)


def with_limit_state(
    problem: Definition,
    limit_state: str | Surrogate,
    responses: Any = None,
    changes: Mapping[str, Any] | None = None,
) -> Definition:
    """The same variables and constants, but for the `changes`, with another limit state."""
    check_plain(problem)
    inputs = problem.inputs
    stated = {**inputs.constants, **inputs.given, **(changes or {})}
    variables = {name: stated.pop(name) for name in inputs.given}
    return define(variables, limit_state, responses, stated, inputs.correlations)


def on_surrogate(problem: Definition, surrogate: Surrogate) -> Definition:
    """The problem with the surrogate in the model's place."""
    needed = problem.model.responses if isinstance(problem.model, System) else ()
    if needed and set(needed) <= basis_of(surrogate).responses.keys():
        return with_limit_state(problem, problem.text, surrogate)
    return with_limit_state(problem, surrogate)


def _system(
    spec: ModelSpec,
    text: str,
    responses: object,
    optional: set[str],
    reductions: Sequence[Reduction],
) -> tuple[System, dict[str, str] | None]:
    """The system, and its responses' formulas if it has those."""
    names, fixed = spec.names, spec.constants
    known, model = [*names, *fixed, *spec.fields], None
    formulas = (
        _response_formulas(responses, known, spec.fields)
        if isinstance(responses, Mapping)
        else None
    )
    with within("limit_state.formula"):
        taken = set(map(canonical_name, known))
        used = [name for name in names_in(text) if name not in taken]
    reduced = [reduction.name for reduction in reductions]
    named = names_in(" ".join([text, *(f", {reduction.argument}" for reduction in reductions)]))
    wanted = [name for name in named if name not in taken and name not in reduced]
    if formulas is None and used:
        with within("limit_state"):
            model = spec.model(responses, wanted, {*named, *optional})
    with within("limit_state.formula"):
        Formula(
            text, [*known, *reduced, *(model.outputs if model else formulas or ())], spec.fields
        )
        if not 1 <= len(used) <= MAX_RESPONSES:
            raise InputError(
                f"it names {len(used)} responses of the model, and must name 1 to "
                f"{MAX_RESPONSES}. If the model returns g itself, remove the formula."
            )
    texts = None if formulas is None else {name: f.text for name, f in formulas.items()}
    model = model or FormulaModel({name: (formulas or {})[name] for name in used}, names, fixed)
    with within("limit_state.formula"):
        return System(model, text, names, fixed, used, spec.fields, reductions), texts


def _response_formulas(
    texts: Mapping[object, object], known: Sequence[str], fields: Fields
) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for name, text in texts.items():
        with within(f"limit_state.outputs.{str(name)[:60]}"):
            check_response_name(name, [*known, *formulas])
            if not isinstance(text, str):
                raise InputError('it must be a formula in quotes, such as "R - S".')
            formulas[canonical_name(str(name))] = Formula(text, known, fields)
    return formulas
