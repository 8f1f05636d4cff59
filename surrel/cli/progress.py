"""Live progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from surrel.cli.terminal import say
from surrel.methods.result import Step, describe_estimate


def _describe(step: Step, waiting: str) -> str:
    estimate = waiting if step.pf is None else f"Pf {describe_estimate(step.pf, step.interval)}"
    return f"call {step.calls:,}: {estimate}"


@contextmanager
def live_progress(waiting: str) -> Iterator[Callable[..., None]]:
    """A status line on a terminal, and lines in a log. `waiting` shows until the first estimate."""
    shown_at = -float("inf")
    on_terminal = sys.stderr.isatty()
    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    line = bar.add_task(waiting)

    def show(step: Step, label: str = "") -> None:
        nonlocal shown_at
        if on_terminal:
            bar.update(line, description=label + _describe(step, waiting))
        elif time.monotonic() - shown_at >= 1.0:
            shown_at = time.monotonic()
            say(label + _describe(step, waiting), aside=True)

    if on_terminal:
        with bar:
            yield show
    else:
        yield show
