"""Study files: a problem and how to analyse it, in TOML."""

import inspect
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from surrel.errors import InputError, ModelError, suggestion
from surrel.methods.options import checked_options
from surrel.methods.problem import Problem
from surrel.study.functions import load_function
from surrel.study.text import read_toml
from surrel.variables import families
from surrel.variables.distribution import Distribution, truncate

FORMAT_VERSION = 1

_SECTIONS = (
    "format_version", "title", "variables", "constants", "correlation", "limit_state", "analysis",
)  # fmt: skip
_FAMILIES: dict[str, Callable[..., Distribution]] = {
    name: getattr(families, name)
    for name in (
        "normal", "lognormal", "gumbel", "weibull", "gamma", "exponential", "uniform", "beta",
    )
}  # fmt: skip
_SYNONYMS = {
    "gaussian": "normal",
    **dict.fromkeys(("sd", "sigma", "stddev", "stdev", "standard_deviation"), "std"),
    "mu": "mean",
    "cv": "cov",
    "min": "lower",
    "max": "upper",
    "type": "distribution",
}


@dataclass(frozen=True)
class Study:
    """A study file's content. Analyse it with `run(study.problem, **study.analysis)`."""

    title: str
    problem: Problem
    analysis: Mapping[str, Any]


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file. A Python model that it names is imported, and so runs."""
    file = Path(path)
    with _within(str(file)):
        content = read_toml(file)
        _check_version(content.get("format_version", FORMAT_VERSION))
        _check_keys(content, _SECTIONS)
        with _within("analysis"):
            settings = _table(content.get("analysis", {}))
            _check_keys(settings, inspect.signature(checked_options).parameters)
            analysis = asdict(checked_options(**{k: _number(k, v) for k, v in settings.items()}))
        title = _text(content.get("title", file.stem), "title")
        return Study(title, _problem(content, file.parent), analysis)


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, ModelError) as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def _check_version(version: object) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"format_version is {version!r}; this surrel reads {FORMAT_VERSION}. Upgrade surrel."
        )


def _check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for key in table:
        if key not in known:
            meant = _SYNONYMS.get(key.lower(), key)
            hint = suggestion(meant if meant in known else key, known)
            raise InputError(f"'{key[:60]}' is not a known key. {hint}")


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"it must be a table of key = value, not {repr(value)[:60]}.")
    return value


def _text(value: object, field: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{field} must be text in quotes, not {repr(value)[:60]}.")
    return value


def _number(key: str, value: Any) -> Any:
    """A relative quantity may be written as a percentage."""
    if key in ("cov", "tolerance") and isinstance(value, str):
        percentage = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]+)?)\s*%\s*", value)
        return float(f"{percentage[1]}e-2") if percentage else value
    return value


def _problem(content: Mapping[str, Any], folder: Path) -> Problem:
    for section in ("variables", "limit_state"):
        if section not in content:
            raise InputError(
                f"[{section}] is missing. 'surrel example tie_rod' writes a model file."
            )
    with _within("variables"):
        stated = _table(content["variables"])
    variables = {}
    for name, table in stated.items():
        with _within(f"variables.{name[:60]}"):
            variables[name] = _variable(table)
    with _within("constants"):
        constants = _table(content.get("constants", {}))
    correlation = _correlations(content.get("correlation", []))
    with _within("limit_state"):
        model = _limit_state(_table(content["limit_state"]), folder)
    return Problem(variables, constants=constants, correlation=correlation, **model)


def _variable(stated: object) -> Distribution:
    if not isinstance(stated, dict):
        raise InputError(
            'write it as { distribution = "normal", mean = 10, std = 2 }, '
            "or move a fixed number to [constants]."
        )
    given = {key: _number(key, value) for key, value in stated.items()}
    if "distribution" not in given:
        _check_keys(given, ("distribution", "mean", "std", "cov", "lower", "upper"))
        raise InputError(f"distribution is missing. Choose from: {', '.join(_FAMILIES)}.")
    name = re.sub(r"[\s_-]", "", _text(given.pop("distribution"), "distribution").lower())
    family = _FAMILIES.get(_SYNONYMS.get(name, name))
    if family is None:
        raise InputError(f"distribution '{name[:60]}' is unknown. {suggestion(name, _FAMILIES)}")
    parameters = inspect.signature(family).parameters
    _check_keys(given, dict.fromkeys([*parameters, "lower", "upper"]))
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in given:
            raise InputError(f"{key} is missing, and a {name} distribution needs it.")
    if "lower" in parameters:
        return family(**given)
    lower, upper = given.pop("lower", None), given.pop("upper", None)
    return truncate(family(**given), lower, upper)


def _correlations(stated: object) -> dict[tuple[str, str], float]:
    correlations: dict[tuple[str, str], float] = {}
    for number, entry in enumerate(stated if isinstance(stated, list) else [stated], start=1):
        with _within(f"correlation {number}"):
            table = _table(entry)
            _check_keys(table, ("between", "rho"))
            pair = table.get("between")
            if not isinstance(pair, list) or [type(name) for name in pair] != [str, str]:
                raise InputError('between must name two variables, as in ["R", "S"].')
            if "rho" not in table:
                raise InputError("rho is missing. Give a number between -1 and 1.")
            if correlations.setdefault((pair[0], pair[1]), table["rho"]) is not table["rho"]:
                raise InputError(f"{pair[0]} and {pair[1]} are given twice. Remove one.")
    return correlations


def _limit_state(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments of `Problem` that describe the model."""
    if "command" in table:
        raise InputError(
            "command models are not supported. Call the program from a Python function."
        )
    _check_keys(table, ("formula", "python", "vectorized", "outputs"))
    vectorized = table.get("vectorized", False)
    if not isinstance(vectorized, bool):
        raise InputError(f"vectorized must be true or false, without quotes, not {vectorized!r}.")
    if "formula" not in table and "python" not in table:
        raise InputError('give formula = "R - S" or python = "model.py:g".')
    if "python" in table and "outputs" in table:
        raise InputError("remove outputs. A Python model names its responses in a dict it returns.")
    source: object = None
    if "python" in table:
        reference = _text(table["python"], "python")
        with _within("python"):
            source = load_function(reference, folder)
    elif "outputs" in table:
        with _within("outputs"):
            source = _table(table["outputs"])
    if "formula" not in table:
        return {"limit_state": source, "vectorized": vectorized}
    formula = _text(table["formula"], "formula")
    return {"limit_state": formula, "responses": source, "vectorized": vectorized}
