"""The errors that surrel raises on purpose."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class SurrelError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(SurrelError, ValueError):
    """A study, formula or argument is wrong. The command exits with status 2."""


class ModelError(SurrelError, RuntimeError):
    """The user's model cannot be run. The command exits with status 4."""


@contextmanager
def within(place: str) -> Iterator[None]:
    """Name the file or field in any error raised inside."""
    try:
        yield
    except (InputError, ModelError) as error:
        raise type(error)(f"{place}: {error}") from error.__cause__


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or lists them when none is near."""
    options = list(choices)
    by_lower_case = {option.lower(): option for option in options}
    near = get_close_matches(word.lower()[:100], by_lower_case, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    shown = ", ".join(options[:20]) + (", ..." if len(options) > 20 else "")
    return f"Choose from: {shown}." if options else "There is nothing to choose from."
