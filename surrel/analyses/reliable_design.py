"""A design problem whose constraints are reliability targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from surrel._util.arrays import Floats
from surrel._util.checks import as_dict, finite_number, table, text
from surrel.errors import InputError, within
from surrel.formula.parser import names_in
from surrel.formula.tokens import canonical_name, check_names
from surrel.optimization.optimum import describe_design
from surrel.optimization.problem import DesignDefinition
from surrel.reliability.core.definition import Definition
from surrel.reliability.core.joint import define_jointly, responses_in
from surrel.variables.conditional import Conditional, in_order
from surrel.variables.correlation import correlated_pairs
from surrel.variables.distribution import OutOfRange
from surrel.variables.families import uniform
from surrel.variables.inputs import Inputs

_MOST_TARGETS, _HIGHEST_BETA = 50, 8.0
_DESIGNS_DRAWN, _REACH = 256, 4.0


class Target(NamedTuple):
    name: str
    limit_state: str
    beta: float


def checked_targets(given: object) -> list[Target]:
    with within("reliability"):
        stated = table(given)
        if not 1 <= len(stated) <= _MOST_TARGETS:
            raise InputError(f"give 1 to {_MOST_TARGETS} targets, as in safety = {{ beta = 3.8 }}.")
    targets = []
    for name, entry in stated.items():
        with within(f"reliability.{str(name)[:60]}"):
            if not isinstance(entry, Mapping):
                raise InputError("write a target as safety = { beta = 3.8 }.")
            keys = table(entry, ("limit_state", "beta", "pf"))
            if ("beta" in keys) == ("pf" in keys):
                raise InputError("give either beta or pf, as in { beta = 3.8 }.")
            beta = (
                finite_number("beta", keys["beta"])
                if "beta" in keys
                else float(-ndtri(finite_number("pf", keys["pf"])))
            )
            if not 0.0 <= beta <= _HIGHEST_BETA:
                raise InputError(f"beta must lie from 0 to {_HIGHEST_BETA:g}, or pf below 0.5.")
            formula = text("limit_state", keys.get("limit_state", "g"))
            targets.append(Target(str(name), formula if "limit_state" in keys else "", beta))
    return targets


class Uncertainty:
    """The random variables, the model and the targets, for any design.

    In `learning`, the model's inputs span all designs. It scales the surrogates, and its
    distributions give no probability.
    """

    def __init__(
        self,
        design: DesignDefinition,
        reliability: object,
        variables: object,
        limit_state: object,
        responses: Any,
        correlation: Any,
        *running: Any,
    ) -> None:
        self.design, self.targets = design, checked_targets(reliability)
        self._variables = as_dict("variables", variables)
        self._pairs = correlated_pairs(correlation, list(self._variables))
        self._derived = list(design.definitions.formulas)
        self._chosen = [*design.spec.names, *self._derived]
        check_names({"variables": self._variables, "design": self._chosen})
        shares = np.random.default_rng(0).random((_DESIGNS_DRAWN, len(design.variables)))
        shares[0] = 0.5
        genes = design.space.points(shares)
        genes = genes[np.isfinite(genes).all(axis=1)]
        if not len(genes):
            raise InputError("design: the range of a variable was always empty. Widen it.")
        self.middle, values = genes[0], self.values(genes)
        with within(f"at the design {describe_design(design.design(self.middle))[:100]}"):
            self.reference = self.inputs_at(self.middle)
        known = [*self._variables, *values]
        self._formulas = {
            name: variable.formulas(known)
            for name, variable in self.reference.given.items()
            if isinstance(variable, Conditional)
        }
        self._needs = {
            name: set().union(*(formula.names for formula in formulas.values()))
            for name, formulas in self._formulas.items()
        }
        for name in self.reference.fields.keys() & self._formulas.keys():
            if self._needs[name] & set(self._chosen):
                raise InputError(
                    f"variables.{name}: a random field cannot depend on the design. Scale it in "
                    "the model."
                )
            del self._needs[name]
        z = np.random.default_rng(1).uniform(-_REACH, _REACH, (len(genes), self.dimension))
        cloud = self._columns(values, self.reference, z)
        formulas = {f"reliability.{t.name}": t.limit_state for t in self.targets if t.limit_state}
        spare = {*map(canonical_name, values), *self.reference.in_parameters}

        def defined(chosen: Sequence[str], constants: Mapping[str, float]) -> Definition:
            spanned = {name: _spanning(cloud[name]) for name in [*self._needs, *chosen]}
            labels = {n: texts for n, texts in design.spec.labels.items() if n in chosen}
            return define_jointly(
                formulas, self._variables | spanned, limit_state, responses, constants, {},
                *running, optional=spare, labels=labels,
            )  # fmt: skip

        # A design variable that only moves a distribution is no input of the model.
        everything = defined(self._chosen, design.constants)
        assert everything.joint
        used = everything.taken().union(*map(names_in, everything.parts))
        used.update(name for r in everything.joint.reductions for name in names_in(r.argument))
        self.learning = defined(
            [name for name in self._chosen if {name, canonical_name(name)} & used], design.constants
        )
        stated = iter(self.learning.parts[1:])
        self.texts = [
            next(stated) if t.limit_state else self.learning.parts[0] for t in self.targets
        ]
        # A surrogate needs a response, so a limit state of the variables alone gets an idle one.
        idle = f" + 0 * {everything.joint.responses[0]}"
        self.texts = [t if responses_in(self.learning, t) else f"({t}){idle}" for t in self.texts]

    @property
    def dimension(self) -> int:
        return self.reference.dimension

    def values(self, genes: Floats) -> dict[str, Any]:
        """The constants, and a column for each design variable and definition."""
        values, definitions = self.design.values(genes), self.design.definitions
        for name, formula in definitions.formulas.items():
            values[name] = np.broadcast_to(definitions.value(formula, values), len(genes))
        return values

    def inputs_at(self, genes: Floats) -> Inputs:
        constants = {name: float(np.ravel(v)[0]) for name, v in self.values(genes[None]).items()}
        return Inputs(self._variables, constants, self._pairs)

    def points(self, genes: Floats, inputs: Inputs, u: Floats) -> Floats:
        """The model's inputs for each design and each u, (designs * n, columns).

        The dependence is that of `inputs`. An impossible distribution gives NaN.
        """
        values = self.values(np.repeat(genes, len(u), axis=0))
        z = np.tile(inputs.transform.correlated(u), (len(genes), 1))
        columns = self._columns(values, inputs, z)
        return np.array([np.broadcast_to(columns[n], len(z)) for n in self.learning.spec.names]).T

    def _columns(self, values: Mapping[str, Any], inputs: Inputs, z: Floats) -> dict[str, Any]:
        columns, scores = {**inputs.constants, **values}, dict(zip(inputs.names, z.T, strict=True))
        for name, marginal in zip(inputs.names, inputs.marginals, strict=True):
            if name not in self._needs:
                columns[name] = marginal.from_standard(scores[name])
        for name in in_order(self._needs):
            variable, formulas = inputs.given[name], self._formulas[name]
            assert isinstance(variable, Conditional)
            found, rows = np.full(len(z), np.nan), np.arange(len(z))
            while len(rows):
                known = {n: np.broadcast_to(columns[n], len(z))[rows] for n in self._needs[name]}
                try:
                    score = scores.get(name, np.zeros(len(z)))[rows]
                    found[rows] = variable.given(formulas, known).from_standard(score)
                    break
                except OutOfRange as error:
                    rows = rows[np.broadcast_to(error.valid, len(rows))]
            columns[name] = found
        return columns


def _spanning(values: Any) -> object:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return uniform(low, high if high > low else low + max(abs(low), 1.0))


@dataclass(frozen=True, eq=False)
class AtDesign:
    """The random variables of one design. Its physical points are those that the model gets."""

    uncertainty: Uncertainty
    genes: Floats
    own: Inputs

    @property
    def dimension(self) -> int:
        return self.own.dimension

    def kept_positive(self, u: Floats) -> Floats:
        return self.own.kept_positive(u)

    def to_standard(self, x: Floats) -> Floats:
        columns = list(map(self.uncertainty.learning.spec.names.index, self.own.names))
        return self.own.to_standard(x[:, columns])

    def to_physical(self, u: Floats) -> Floats:
        own, names = self.own, self.uncertainty.learning.spec.names
        columns = own.constants | dict(zip(own.names, own.to_physical(u).T, strict=True))
        return np.array([np.broadcast_to(columns[name], len(u)) for name in names]).T
