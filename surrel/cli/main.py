"""The `surrel` command. Each command imports what it needs, so that `--help` answers at once."""

import inspect
import json
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import surrel
from surrel._util.collector import seldom_collecting, skip_last_collection
from surrel.cli import flags
from surrel.cli.flags import Given, StudyPath, option
from surrel.cli.terminal import say
from surrel.errors import InputError, ModelError

BAD_INPUT, NOT_CONVERGED, MODEL_FAILED = 2, 3, 4
_EXIT_STATUS = "Exit status: 0 converged, 2 bad input, 3 not converged, 4 the model cannot be run."

app = typer.Typer(
    help="Failure probabilities of expensive models from a few dozen runs. "
    "Start with: surrel example ten_bar && surrel run ten_bar.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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


def _command(shared: str = "", epilog: str | None = None) -> Callable[[Callable[..., bool]], None]:
    """Register a command that also takes the `shared` flags, and returns whether it converged."""

    def register(function: Callable[..., bool]) -> None:
        _, *declared = inspect.signature(function).parameters.values()
        parameters = [*declared, *(flags.SHARED[name] for name in shared.split())]

        def invoke(**arguments: Any) -> None:
            # A batch system ends a job with SIGTERM, which should act like Ctrl-C.
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            given = Given.of(arguments)
            try:
                converged = function(given, *(arguments[p.name] for p in declared))
            except (InputError, ModelError) as error:
                say(f"Error: {error}", aside=True)
                if given.output.json_only:
                    say(json.dumps({"error": str(error)}))
                status = BAD_INPUT if isinstance(error, InputError) else MODEL_FAILED
                raise typer.Exit(status) from None
            raise typer.Exit(0 if converged else NOT_CONVERGED)

        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        app.command(function.__name__, help=function.__doc__, epilog=epilog)(invoke)

    return register


@_command(f"method {flags.ANALYSIS}", _EXIT_STATUS)
def run(given: Given, study: StudyPath) -> bool:
    """Estimate a study's failure probability. Ctrl-C keeps the result so far; repeat to resume."""
    with seldom_collecting():
        from surrel.cli.run import run_study

    return run_study(study, *given)


@_command(flags.ANALYSIS, _EXIT_STATUS)
def compare(
    given: Given,
    study: StudyPath,
    methods: Annotated[
        str | None, option("A,B,...", "Any methods of run. The default is mggp,kriging,svm.")
    ] = None,
    repeats: Annotated[int, option("N", "Seeds for each method.")] = 1,
) -> bool:
    """Compare methods from the same start. It gives a table and a convergence plot."""
    from surrel.cli.compare import compare_study

    return compare_study(study, methods, repeats, *given)


@_command(f"method seed max_calls {flags.MACHINE} {flags.OUTPUT}", _EXIT_STATUS)
def sobol(
    given: Given,
    study: StudyPath,
    tolerance: Annotated[
        float | None, option("T", "The half-width of each index. The default is 0.02.")
    ] = None,
) -> bool:
    """Find each variable's share in the variance of g: its Sobol indices."""
    from surrel.cli.sobol import sobol_study

    return sobol_study(study, *given)


@_command(f"seed max_calls {flags.MACHINE} {flags.OUTPUT}", _EXIT_STATUS)
def optimize(
    given: Given,
    study: StudyPath,
    method: Annotated[str | None, option("M", "auto (default), enumerate, ga or ga-2016.")] = None,
    histories: Annotated[float | None, option("N", "A plant's simulated lives, in all.")] = None,
    sweep: Annotated[
        str | None, option("NAME=A,B,...", "Also search with these values of a constant.")
    ] = None,
) -> bool:
    """Find the best design: of redundancy, of a plant, or by your own objective."""
    from surrel.cli.optimize import optimize_study

    settings = given.settings | ({} if histories is None else {"histories": histories})
    return optimize_study(study, settings, sweep, given.machine, given.output)


@_command(
    f"seed tolerance target_beta {flags.TABLE_FORMAT} threads no_report as_json", _EXIT_STATUS
)
def fit(
    given: Given,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Runs, as CSV, text or xlsx.")],
    target: Annotated[str, option("COLUMN", "The column to find a formula for.")],
    study: Annotated[Path | None, option("STUDY", "Also give Pf, for its variables.")] = None,
    inputs: Annotated[
        str | None, option("A,B,...", "The default is every other column of numbers.")
    ] = None,
    drop_missing: Annotated[
        bool, typer.Option("--drop-missing", help="Leave out rows with a gap or a failed run.")
    ] = False,
    out: Annotated[Path | None, option("DIR", "The default is TABLE_fit.")] = None,
) -> bool:
    """Learn a formula from a table of existing runs. No model is run."""
    settings = given.settings | {"inputs": inputs, "drop_missing": drop_missing}
    skip_last_collection()
    with seldom_collecting():
        from surrel.cli.formulas import fit_table

        return fit_table(settings, study, given.machine["threads"], given.output)


@_command(f"seed target_beta threads {flags.OUTPUT}")
def sweep(
    given: Given,
    study: StudyPath,
    vary: Annotated[
        str,
        option(
            "NAME=FIRST:LAST[:COUNT]",
            "Or NAME=A,B,... NAME is S.mean, S.std, S.cov, a constant, or g for the failure level.",
        ),
    ],
    surrogate: Annotated[
        Path | None, option("FILE", "The default is that of the study's last run.")
    ] = None,
) -> bool:
    """Draw Pf against a mean, a spread or a limit, on a saved surrogate. No model is run."""
    from surrel.cli.formulas import sweep_study

    return sweep_study(study, vary, surrogate, given)


@_command()
def export(
    _: Given,
    surrogate: Annotated[
        Path, typer.Argument(metavar="SURROGATE", help="A surrogate.json, its folder or study.")
    ],
    to: Annotated[
        str | None, option("A,B,...", "python, c, matlab, latex, xlsx or cell. The default is all.")
    ] = None,
    name: Annotated[str, option("NAME", "The name of the files and functions.")] = "surrogate",
    out: Annotated[Path | None, option("DIR", "The default is the surrogate's folder.")] = None,
    formula: Annotated[
        str, option("F", "full, short, or the number of a formula in the report.")
    ] = "full",
) -> bool:
    """Write a saved formula as Python, C, MATLAB, LaTeX or a spreadsheet."""
    from surrel.cli.formulas import export_surrogate

    return export_surrogate(surrogate, to, name, out, formula)


@_command("scheduler out as_json")
def check(given: Given, study: StudyPath) -> bool:
    """Validate a study and run it once. It shows what was read at the mean values."""
    from surrel.cli.check import check_study

    output = given.output
    return check_study(study, given.machine["scheduler"], output.folder, output.json_only)


@_command(f"method {flags.LEARNING} {flags.OUTPUT}")
def ask(given: Given, study: StudyPath) -> bool:
    """Write the next points to run to a CSV file. At the end, it gives the result."""
    from surrel.cli.exchange import ask_study

    return ask_study(study, given.settings, given.output)


@_command("out")
def tell(
    given: Given,
    study: StudyPath,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="The file of 'ask', filled in.")],
) -> bool:
    """Take back the results of the points that 'ask' wrote."""
    from surrel.cli.exchange import tell_study

    return tell_study(study, table, given.output.folder)


@_command("out")
def journal(given: Given, study: StudyPath) -> bool:
    """Export every run that was paid for to journal.csv."""
    from surrel.cli.exchange import export_journal

    return export_journal(study, given.output.folder)


@_command()
def example(
    _: Given,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Omit it for a list.")
    ] = None,
) -> bool:
    """List the examples, or write one into the current folder."""
    from surrel.study.catalogue import command_for, example_titles, write_example

    if name is None:
        say("\n".join(f"{known:<24}{title}" for known, title in example_titles().items()))
        return True
    files = write_example(name, Path())
    say(f"Wrote {' and '.join(map(str, files))}. Next: surrel {command_for(files[0])} {files[0]}")
    return True
