"""Study files: a problem and how to analyse it, in TOML."""

import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from surrel._checks import whole_number
from surrel.errors import InputError, suggestion, within
from surrel.evaluation.outside import Command, External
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
_LIMIT_STATE_KEYS = (
    "formula", "python", "vectorized", "command", "templates", "outputs", "timeout", "external",
    "depends_on",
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
    with within(str(file)):
        content = read_toml(file)
        _check_version(content.get("format_version", FORMAT_VERSION))
        _check_keys(content, _SECTIONS)
        with within("analysis"):
            settings = _table(content.get("analysis", {}))
            _check_keys(settings, inspect.signature(checked_options).parameters)
            analysis = asdict(checked_options(**{k: _number(k, v) for k, v in settings.items()}))
        title = _text(content.get("title", file.stem), "title")
        return Study(title, _problem(content, file.parent), analysis)


def _check_version(version: object) -> None:
    if whole_number("format_version", version, 1) != FORMAT_VERSION:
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
    with within("variables"):
        stated = _table(content["variables"])
    variables = {}
    for name, table in stated.items():
        with within(f"variables.{name[:60]}"):
            variables[name] = _variable(table)
    with within("constants"):
        constants = _table(content.get("constants", {}))
    correlation = _correlations(content.get("correlation", []))
    with within("limit_state"):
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
        with within(f"correlation {number}"):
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
    _check_keys(table, _LIMIT_STATE_KEYS)
    vectorized, depends_on = table.get("vectorized", False), table.get("depends_on", [])
    if not isinstance(vectorized, bool):
        raise InputError(f"vectorized must be true or false, without quotes, not {vectorized!r}.")
    if not isinstance(depends_on, list):
        raise InputError('depends_on must be a list of files, as in ["mesh.inp"].')
    files = [folder / _text(file, "depends_on").replace("\\", "/") for file in depends_on]
    common = {"vectorized": vectorized, "timeout": table.get("timeout"), "depends_on": files}
    source = _source(table, folder)
    if "formula" in table:
        return {"limit_state": _text(table["formula"], "formula"), "responses": source, **common}
    if source is None or isinstance(source, dict):
        raise InputError('give formula = "R - S", python = "model.py:g" or a command.')
    return {"limit_state": source, **common}


def _source(table: Mapping[str, Any], folder: Path) -> object:
    """What gives g or, beside a formula, the responses."""
    kinds = [kind for kind in ("python", "command", "external") if kind in table]
    if len(kinds) > 1:
        raise InputError(f"give only one of {' and '.join(kinds)}.")
    if "templates" in table and kinds != ["command"]:
        raise InputError('templates needs a command, as in command = ["ccx", "-i", "beam"].')
    with within("outputs"):
        outputs = _table(table["outputs"]) if "outputs" in table else None
    if not kinds:
        return outputs
    if kinds == ["command"]:
        return Command(table["command"], table.get("templates", []), outputs or {}, folder)
    if outputs is not None:
        raise InputError("remove outputs. This model's responses are the formula's other names.")
    if kinds == ["external"]:
        name = table["external"]
        return External() if name is True else External(_text(name, "external"))
    reference = _text(table["python"], "python")
    with within("python"):
        return load_function(reference, folder)
