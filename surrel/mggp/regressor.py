"""MGGP as a scikit-learn regressor."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from surrel._util.arrays import Floats
from surrel._util.checks import as_list, not_negative, share, whole_number
from surrel._util.threads import default_threads
from surrel.errors import InputError
from surrel.formula.tokens import canonical_name
from surrel.mggp.regression import Effort, FrontModel, Table, model_of, regress
from surrel.mggp.settings import Settings, default_max_genes

_MOST_FEATURES = 1000
_WHOLE_RANGES = {
    "population_size": (4, 10_000), "generations": (0, None), "islands": (1, 256),
    "restarts": (0, None), "max_genes": (1, 2000), "max_depth": (1, 64),
    "tournament_size": (1, 10_000), "tuning_steps": (0, 40), "n_jobs": (-10_000, None),
}  # fmt: skip


@dataclass(kw_only=True, eq=False, repr=False)
class MGGPRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Symbolic regression by multi-gene genetic programming: y = b0 + b1 G1(x) + b2 G2(x) + ...

    Parameters
    ----------
    population_size, generations : of each island. An exact fit ends early.
    islands : independent populations, run on separate threads. They meet once, near the end.
    restarts : small fresh populations whose best models join each island.
    max_genes : the most genes in a model. The default is the number of features plus 10.
    max_depth : the most levels in a gene. A tuned linear combination adds no level.
    tournament_size : entrants in each tournament for a parent.
    pareto_probability : the share of tournaments that also weigh size.
    elite_fraction : the share of a population that survives on merit alone.
    crossover_probability, mutation_probability : the rest of the offspring are copies.
    high_level_crossover : the share of crossovers that swap whole genes, not subtrees.
    mutation_weights : relative chances by name; see the manual.
    constant_range : of random constants.
    functions : names of the functions that genes may use. The default is all but "tan".
    refine : tune constants, drop weak genes and score by penalised leave-one-out error.
        False gives classical MGGP, which scores by training error.
    tuning_steps : Levenberg-Marquardt steps for an offspring's constants.
    parsimony : the weight of size in the score.
    validation_fraction : the share of rows held out to measure `validation_`. The search then
        goes on briefly with all rows.
    feature_names : names for the formula. The default is a data frame's columns, or x1, x2, ...
    random_state : the same integer gives the same model, whatever `n_jobs`.
    n_jobs : threads. The default is every core.

    Attributes
    ----------
    formula_ : the model in the features' units. It agrees with `predict` on the training rows
        to 1e-10 of y's spread.
    validation_ : `r`, `mae` and `rmse` on the held-out rows before they were learnt, or None.
    front_ : models of rising `size` and falling `rmse`, each with a `formula`. The last predicts.
    """

    population_size: int = Settings.population_size
    generations: int = Effort.generations
    islands: int = Effort.islands
    restarts: int = Effort.restarts
    max_genes: int | None = None
    max_depth: int = Settings.max_depth
    tournament_size: int = Settings.tournament_size
    pareto_probability: float = Settings.pareto_probability
    elite_fraction: float = Settings.elite_fraction
    crossover_probability: float = Settings.crossover_probability
    high_level_crossover: float = Settings.high_level_crossover
    mutation_probability: float = Settings.mutation_probability
    mutation_weights: Mapping[str, float] | None = None
    constant_range: tuple[float, float] = Settings.constant_range
    functions: Sequence[str] = Settings.functions
    refine: bool = Settings.refine
    tuning_steps: int = Settings.tuning_steps
    parsimony: float = Settings.parsimony
    validation_fraction: float = 0.2
    feature_names: Sequence[str] | None = None
    random_state: int | np.random.RandomState | None = None
    n_jobs: int | None = None

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        self._check_parameters()
        x, target = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        if x.shape[1] > _MOST_FEATURES:
            raise InputError(f"X has {x.shape[1]} features, and the limit is {_MOST_FEATURES}.")
        names = self._names()
        weight = _checked_weights(sample_weight, len(x))
        # Fresh entropy for None, since sklearn's default would draw on numpy's global state.
        state = None if self.random_state is None else check_random_state(self.random_state)
        rng = np.random.default_rng(state.randint(2**31, size=4) if state else None)
        effort = Effort(self.generations, self.islands, self.restarts, self.validation_fraction)
        table = Table(names, x, target.astype(float), weight)
        self.front_: list[FrontModel]  # a user's older pickle looks for the class in this module
        self.front_, self.validation_ = regress(
            table, rng, self._threads(), self._settings(), effort
        )
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Genes are defined a little beyond the training range; further out they may give NaN."""
        check_is_fitted(self)
        x = validate_data(self, X, dtype=np.float64, reset=False)
        return model_of(self.front_[-1]).predict(x)

    @property
    def formula_(self) -> str:
        check_is_fitted(self)
        return self.front_[-1].formula

    def _check_parameters(self) -> None:
        for name, default in ((f.name, f.default) for f in fields(self)):
            if (value := getattr(self, name)) is None and default is None:
                continue
            if name in _WHOLE_RANGES:
                if isinstance(value, float):
                    raise InputError(f"{name} must be an integer, not {value!r}.")
                whole_number(name, value, *_WHOLE_RANGES[name])
            elif isinstance(default, float):
                (not_negative if name == "parsimony" else share)(name, value)
            elif name in ("constant_range", "functions", "feature_names"):
                as_list(name, value)
        if self.validation_fraction == 1.0:
            raise InputError("validation_fraction must be below 1, to leave rows to learn from.")
        if not isinstance(self.refine, bool | np.bool_):
            raise InputError(f"refine must be True or False, not {self.refine!r}.")

    def _settings(self) -> Settings:
        given = {setting.name: getattr(self, setting.name) for setting in fields(Settings)}
        given["max_genes"] = self.max_genes or default_max_genes(self.n_features_in_)
        return Settings(**given)

    def _threads(self) -> int:
        if self.n_jobs is not None and self.n_jobs > 0:
            return self.n_jobs
        return max(default_threads() + 1 + (self.n_jobs or -1), 1)

    def _names(self) -> list[str]:
        numbered = [f"x{j + 1}" for j in range(self.n_features_in_)]
        given = self.feature_names
        given = getattr(self, "feature_names_in_", numbered) if given is None else given
        if len(given) != len(numbered):
            raise InputError(f"feature_names has {len(given)} names for {len(numbered)} features.")
        names: list[str] = []
        for label, fallback in zip(given, numbered, strict=True):
            name = canonical_name(str(label))
            if not name.isidentifier():
                name = re.sub(r"\W+", "_", name).strip("_")
            name = name if name.isidentifier() else fallback
            while name in names:
                name += "_"
            names.append(name)
        return names


def _checked_weights(given: ArrayLike | None, rows: int) -> Floats:
    if given is None or np.isscalar(given):
        given = np.full(rows, 1.0 if given is None else given)
    weight = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weight.shape != (rows,) or weight.min() < 0.0:
        raise InputError(f"sample_weight must be {rows} numbers, none of them negative.")
    if not weight.any():
        raise InputError("sample_weight is zero for every row. At least one must be positive.")
    return weight
