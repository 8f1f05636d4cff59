"""A model's inputs together: the map between physical x and independent standard normal u."""

from collections import Counter
from collections.abc import Iterable, Mapping
from copy import copy

import numpy as np

from surrel._util.arrays import Bools, Floats, Ints
from surrel._util.checks import finite_number
from surrel.errors import InputError, suggestion, within
from surrel.formula.parser import Formula
from surrel.formula.tokens import canonical_name, check_names
from surrel.variables.conditional import Conditional, in_order
from surrel.variables.copulas import COPULAS, Pair
from surrel.variables.correlation import Correlations, Dependence, checked_dependence
from surrel.variables.distribution import Characteristic, Distribution
from surrel.variables.families import normal
from surrel.variables.field import FIELD_KEYS, LOW_VARIANCE, NamedField, RandomField
from surrel.variables.foreign import as_distribution
from surrel.variables.nataf import cholesky_factor
from surrel.variables.rosenblatt import Dependent, Rosenblatt, completed
from surrel.variables.transform import DENSITY_STEP, Transform

MAX_VARIABLES = 1000

# A variable that is negative only beyond this many standard deviations is meant to be positive.
_MEANT_POSITIVE = 3.0
# The points that a method chooses keep such a variable above this share of its median.
_POSITIVE_FLOOR = 0.1
_REACH = 8.0
# Near a bound, x stops changing with z. A difference must keep this share of x's size.
_RESOLVED = 1e-11


class Inputs:
    """Columns of x and u follow `names`, where a random field has one for each coefficient.

    `given` holds the variables as they were stated, and `variables` the marginal distribution of
    each random one. A variable with no spread joins the `constants`. `in_parameters` holds the
    names that the formulas of the variables' parameters use.
    """

    def __init__(
        self,
        variables: Mapping[str, object],
        constants: Mapping[str, float],
        correlations: Correlations,
    ) -> None:
        _check_count(len(variables))
        check_names({"variables": variables, "constants": constants})
        for name, value in constants.items():
            finite_number(f"constants.{name}", value)
        self.given, self.correlations = dict[str, Distribution](), dict(correlations)
        self._formulas: dict[str, dict[str, Formula]] = {}
        for name, variable in variables.items():
            with within(f"variables.{name}"):
                self.given[name] = given = as_distribution(variable)
                if isinstance(given, Conditional):
                    self._formulas[name] = given.formulas([*variables, *constants])
        self.variables, self.constants = self._resolved(constants)
        self.fields = {
            name: NamedField(name, variable)
            for name, variable in self.variables.items()
            if isinstance(variable, RandomField)
        }
        self.names = tuple(self.columns_of(self.variables))
        if not self.names:
            raise InputError("variables: none is random. Give at least one a spread above 0.")
        _check_count(len(self.names))
        check_names({"variables": [*self.names, *self.fields], "constants": self.constants})
        self.dependence = self._checked_pairs()
        self.transform, self.warnings = self._transform()
        self.marginals = tuple(self.transform.marginals)
        self.variables |= {n: self.marginals[self.names.index(n)] for n in self.conditional}
        self.warnings += [
            f"{field.described()} Pf leaves the rest out, and is probably too low. Raise terms."
            for field in self.fields.values()
            if field.field.variance_kept < LOW_VARIANCE
        ]
        low, lowest = np.array([m.from_standard([-_MEANT_POSITIVE, -12]) for m in self.marginals]).T
        self.meant_positive = (low > 0.0) & (lowest < 0.0) & ~self.discrete
        floors = [float(m.to_standard(_POSITIVE_FLOOR * m.median)) for m in self.marginals]
        self.z_floor = np.where(self.meant_positive, floors, -np.inf)

    def _resolved(
        self, constants: Mapping[str, float]
    ) -> tuple[dict[str, Distribution], dict[str, float]]:
        """The random variables and all constants. Formulas of constants alone become numbers."""
        needs = {
            name: set().union(*(formula.names for formula in formulas.values()))
            for name, formulas in self._formulas.items()
        }
        self.in_parameters: set[str] = set().union(*needs.values())
        found, self.conditional = dict(self.given), list[str]()
        fixed = {n: v.median for n, v in found.items() if n not in needs and v.std == 0.0}
        for name in in_order(needs):
            variable, known = found[name], {**fixed, **constants}
            assert isinstance(variable, Conditional)
            with within(f"variables.{name}"):
                if parents := sorted(needs[name] - known.keys()):
                    if variable.keys.keys() & FIELD_KEYS or any(
                        isinstance(found[parent], RandomField) for parent in parents
                    ):
                        raise InputError(
                            f"it depends on {', '.join(parents)}, but a random field and another "
                            "variable cannot depend on each other. Combine them in the model."
                        )
                    self.conditional.append(name)
                    continue
                found[name] = variable.resolved(self._formulas[name], known)
            if found[name].std == 0.0:
                fixed[name] = found[name].median
        return {n: v for n, v in found.items() if n not in fixed}, {**fixed, **constants}

    def _checked_pairs(self) -> dict[tuple[str, str], Dependence]:
        """Those that make two random variables depend on each other."""
        pairs: dict[tuple[str, str], Dependence] = {}
        for pair, stated in self.correlations.items():
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise InputError(
                    f"correlation: {pair!r} must be a pair of names, as in ('R', 'S')."
                )
            with within(f"correlation between {pair[0]} and {pair[1]}"):
                for name in pair:
                    if name not in self.given:
                        hint = suggestion(str(name), self.given)
                        raise InputError(f"'{name}' is not a variable. {hint}")
                if pair[0] == pair[1]:
                    raise InputError("name two different variables.")
                pairs[pair] = dependence = checked_dependence(stated)
                if pairs.get((pair[1], pair[0]), dependence) != dependence:
                    raise InputError("it is given twice, with different values. Remove one.")
                for name in () if dependence.is_independent else pair:
                    if name in self.fields or name in self.conditional:
                        kind = "a random field" if name in self.fields else "conditional"
                        raise InputError(f"{name} is {kind}, and takes no correlation. Remove it.")
        kept: dict[tuple[str, str], Dependence] = {}
        for (a, b), dependence in pairs.items():
            is_random = a in self.variables and b in self.variables
            if is_random and not dependence.is_independent and (b, a) not in kept:
                kept[a, b] = dependence
        return kept

    def _transform(self) -> tuple[Transform, list[str]]:
        coefficient, column = normal(0.0, 1.0), self.names.index
        marginals = {name: self.variables.get(name, coefficient) for name in self.names}
        gaussian = {pair: d for pair, d in self.dependence.items() if d.copula not in COPULAS}
        counts, pairs = Counter(name for pair in self.dependence for name in pair), []
        for (a, b), dependence in self.dependence.items():
            if (a, b) in gaussian:
                continue
            if counts[shared := max(a, b, key=counts.__getitem__)] > 1:
                raise InputError(
                    f"correlation between {a} and {b}: {shared} is in another correlation too, but "
                    f"a {dependence.copula} copula joins only one pair. Use rho, spearman or "
                    "kendall for all of them."
                )
            first, second = sorted((column(a), column(b)))
            pairs.append(Pair(first, second, dependence.copula, dependence.theta or 0.0))
        nataf = tuple(marginals.values()), cholesky_factor(marginals, gaussian)
        dependents = []
        for name in self.conditional:
            variable, formulas = self.variables[name], self._formulas[name]
            assert isinstance(variable, Conditional)
            parents = {
                n: column(n) for f in formulas.values() for n in sorted(f.names) if n in marginals
            }
            dependents.append(
                Dependent(name, column(name), variable, formulas, parents, self.constants)
            )
        if dependents:
            return completed(Rosenblatt(*nataf, pairs, dependents))
        return (Rosenblatt(*nataf, pairs) if pairs else Transform(*nataf)), []

    def columns_of(self, names: Iterable[str]) -> list[str]:
        """The names, with a field or one of its elements replaced by the field's coefficients."""
        fields = {canonical_name(name): field for name, field in self.fields.items()}
        columns: list[str] = []
        for name in dict.fromkeys(name.partition("[")[0] for name in names):
            field = fields.get(canonical_name(name))
            columns += field.coefficients if field else [name]
        return columns

    def of_columns(self, columns: Ints) -> "Inputs":
        """For a surrogate's scales: these columns of x alone, taken as independent."""
        if len(columns) == self.dimension:
            return self
        part = copy(self)
        part.names = tuple(self.names[j] for j in columns)
        part.marginals = tuple(self.marginals[j] for j in columns)
        part.transform, part.conditional = Transform(part.marginals), []
        part.meant_positive, part.z_floor = self.meant_positive[columns], self.z_floor[columns]
        return part

    @property
    def discrete(self) -> Bools:
        """Which columns take only separate values."""
        return np.array([marginal.discrete for marginal in self.marginals])

    @property
    def field_identities(self) -> dict[str, str]:
        return {name: field.identity for name, field in self.fields.items()}

    @property
    def characteristics(self) -> dict[str, Characteristic]:
        """Of the variables that have a `fractile`."""
        return {n: v.characteristic for n, v in self.variables.items() if v.characteristic}

    @property
    def dimension(self) -> int:
        return len(self.names)

    def to_physical(self, u: Floats) -> Floats:
        return self.transform.to_physical(u)

    def to_standard(self, x: Floats) -> Floats:
        return self.transform.to_standard(x)

    def kept_positive(self, u: Floats) -> Floats:
        """The points, moved where needed so that no area or thickness comes near zero."""
        z = self.transform.correlated(u)
        floors = np.tile(self.z_floor, (len(u), 1)) if self.conditional else self.z_floor
        columns = list(map(self.names.index, self.conditional))
        if columns:  # a conditional variable's floor is another score at each point
            floors[:, columns] = -np.inf
            for j in (j for j in columns if self.meant_positive[j]):
                x = self.transform.values(np.maximum(z, floors))
                x[:, j] = _POSITIVE_FLOOR * self.marginals[j].median
                floors[:, j] = np.minimum(self.transform.scores(x)[:, j], 0.0)
        return self.transform.decorrelated(np.maximum(z, floors))

    def box(self, reach: float) -> Floats:
        """Each variable's values at `reach` standard deviations below and above, (2, d)."""
        z = np.outer([-reach, reach], np.ones(self.dimension))
        return Transform(self.marginals).values(np.maximum(z, self.z_floor))

    @property
    def either_way(self) -> Bools:
        """The variables that often take either sign, such as a wind or an imperfection."""
        return np.asarray(np.prod(np.sign(self.box(1.0)), axis=0) < 0.0)

    def search_box(self) -> Floats:
        """Each variable's range of z, (2, d), in which x still changes and keeps its meant sign."""
        grid = np.linspace(-_REACH, _REACH, 65)
        z = np.outer(grid, np.ones(self.dimension))
        x = self.transform.values(z).T
        usable = self.transform.stretches(z) * DENSITY_STEP > _RESOLVED * np.abs(x)
        usable = (usable & ((x > 0.0) | ~self.meant_positive[:, None])) | (np.abs(grid) <= 1.0)
        return np.array([(grid[row].min(), grid[row].max()) for row in usable]).T


def _check_count(count: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(
            f"variables: there are {count}, with the terms of any fields; the limit is "
            f"{MAX_VARIABLES}."
        )
