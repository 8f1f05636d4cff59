"""The `surrel` command. Each command imports what it needs, so that `--help` answers at once."""

import json
from pathlib import Path
from typing import Annotated, NoReturn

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


@app.command(
    epilog="Exit status: 0 converged, 2 bad input, 3 not converged, 4 the model cannot be run."
)
def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, in TOML.")],
    method: Annotated[
        str | None, typer.Option(metavar="M", help=f"{', '.join(METHODS)}. The default is mggp.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="The same seed gives the same result.")
    ] = None,
    max_calls: Annotated[
        float | None, typer.Option(metavar="N", help="The most runs of the model.")
    ] = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="T", help="The interval's half-width over Pf. The default is 0.05."),
    ] = None,
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="For the surrogate. The default is every core.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For result.json. The default is STUDY_results."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object and nothing else.")
    ] = False,
) -> None:
    """Estimate a study's failure probability. Ctrl-C keeps the result so far."""
    from surrel.cli.run import run_study

    given = {"method": method, "seed": seed, "max_calls": max_calls, "tolerance": tolerance}
    overrides = {name: value for name, value in given.items() if value is not None}
    try:
        converged = run_study(study, overrides, threads, out, as_json)
    except (InputError, ModelError) as error:
        _fail(error, as_json)
    raise typer.Exit(0 if converged else NOT_CONVERGED)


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
