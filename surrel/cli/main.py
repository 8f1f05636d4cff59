"""The `surrel` command. Each command imports what it needs, so that `--help` answers at once."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import surrel
from surrel.cli.terminal import say
from surrel.errors import InputError, ModelError
from surrel.methods.options import METHODS

BAD_INPUT, NOT_CONVERGED, MODEL_FAILED = 2, 3, 4

app = typer.Typer(
    help="Failure probabilities of expensive models from a few dozen runs. "
    "Start with: surrel example ten_bar && surrel run ten_bar.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _fail(error: InputError | ModelError, as_json: bool = False) -> NoReturn:
    say(f"Error: {error}", aside=True)
    if as_json:
        say(json.dumps({"error": str(error)}))
    raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else MODEL_FAILED)


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"surrel {surrel.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    _version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


_EXIT_STATUS = "Exit status: 0 converged, 2 bad input, 3 not converged, 4 the model cannot be run."


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, in TOML.")]
Seed = Annotated[int | None, _option("N", "The same seed gives the same result.")]
MaxCalls = Annotated[float | None, _option("N", "The most runs of the model.")]
Tolerance = Annotated[
    float | None, _option("T", "The interval's half-width over Pf. The default is 0.05.")
]
Verify = Annotated[int | None, _option("N", "More runs, which check and correct the surrogate.")]
Samples = Annotated[int | None, _option("N", "A fixed sample size, for the methods that search.")]
Search = Annotated[
    str | None, _option("S", "'surrogate' lets such a method search MGGP's formula, not the model.")
]
Threads = Annotated[int | None, _option("N", "For the surrogate. The default is every core.")]
Out = Annotated[Path | None, _option("DIR", "For the results. The default is STUDY_results.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def _given(**settings: object) -> dict[str, object]:
    return {name: value for name, value in settings.items() if value is not None}


def _finish(command: Callable[[], bool], as_json: bool) -> NoReturn:
    try:
        converged = command()
    except (InputError, ModelError) as error:
        _fail(error, as_json)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


@app.command(epilog=_EXIT_STATUS)
def run(
    study: StudyPath,
    method: Annotated[
        str | None, _option("M", f"{', '.join(METHODS)}. The default is mggp.")
    ] = None,
    seed: Seed = None,
    max_calls: MaxCalls = None,
    tolerance: Tolerance = None,
    verify: Verify = None,
    samples: Samples = None,
    search: Search = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Estimate a study's failure probability. Ctrl-C keeps the result so far."""
    from surrel.cli.run import run_study

    given = _given(
        method=method,
        seed=seed,
        max_calls=max_calls,
        tolerance=tolerance,
        verify=verify,
        samples=samples,
        search=search,
    )
    _finish(lambda: run_study(study, given, threads, out, as_json), as_json)


@app.command(epilog=_EXIT_STATUS)
def compare(
    study: StudyPath,
    methods: Annotated[
        str | None, _option("A,B,...", "Any methods of run. The default is mggp,kriging,svm.")
    ] = None,
    repeats: Annotated[int, _option("N", "Seeds for each method.")] = 1,
    seed: Seed = None,
    max_calls: MaxCalls = None,
    tolerance: Tolerance = None,
    verify: Verify = None,
    samples: Samples = None,
    search: Search = None,
    threads: Threads = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run several methods from the same start, for a table and a convergence plot."""
    from surrel.cli.compare import compare_study

    given = _given(
        seed=seed,
        max_calls=max_calls,
        tolerance=tolerance,
        verify=verify,
        samples=samples,
        search=search,
    )
    _finish(lambda: compare_study(study, methods, repeats, given, threads, out, as_json), as_json)


@app.command()
def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Omit it for a list.")
    ] = None,
) -> None:
    """List the examples, or write one into the current folder."""
    from surrel.study.catalogue import example_titles, write_example

    if name is None:
        for known, title in example_titles().items():
            say(f"{known:<18}{title}")
        return
    try:
        files = write_example(name, Path())
    except InputError as error:
        _fail(error)
    say(f"Wrote {' and '.join(map(str, files))}. Next: surrel run {files[0]}")
