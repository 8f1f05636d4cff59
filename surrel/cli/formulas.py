"""`surrel fit`, `surrel sweep` and `surrel export`, which work on a formula and run no model."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from surrel._util.checks import choice
from surrel.analyses.sweep import sweep
from surrel.analyses.table_fit import fit
from surrel.cli.flags import Given, Output
from surrel.cli.progress import status_line
from surrel.cli.reporting import command_line, publish, recorded
from surrel.cli.session import reliability_study, results_folder, swept_values
from surrel.cli.terminal import output_diverted, say
from surrel.errors import InputError, SurrelError, within
from surrel.evaluation.resources import prepare_folder
from surrel.reliability.core.problem import definition_of
from surrel.report.exports import SUFFIXES, export, with_formula
from surrel.report.origin import Origin
from surrel.study.loader import Study
from surrel.study.surrogate_file import FILE_NAME, load_surrogate


def fit_table(
    given: Mapping[str, Any], path: Path | None, threads: int | None, output: Output
) -> bool:
    """Show and save a fit. Returns False if Pf was asked for and did not converge."""
    table, settings = Path(given["table"]), dict(given)
    study = reliability_study(path, with_model=False) if path else None
    if study:
        settings = {k: study.analysis[k] for k in ("seed", "tolerance", "target_beta")} | settings
    folder = output.folder or table.parent / f"{table.stem}_fit"
    files = recorded(path) if path else {}
    with status_line("reading (the first fit ever compiles for half a minute)") as show:
        fitted = fit(
            problem=study.problem if study else None, threads=threads, progress=show, **settings
        )
    title = study.title if study else table.name
    repeating = {**given, "table": None, "study": path, "seed": fitted.seed}
    origin = Origin(command_line("fit", [table], repeating), files)
    publish(fitted, title, folder, f"fit.json {FILE_NAME} report.html", output, origin)
    return fitted.result is None or fitted.result.converged


def sweep_study(path: Path, vary: str, saved: Path | None, given: Given) -> bool:
    (name, values), threads, output = swept_values(vary), given.machine["threads"], given.output
    with output_diverted():
        study, folder = _with_or_without_model(path), results_folder(path, output.folder)
    if (named := definition_of(study.problem).saved) and not saved:
        surrogate = named.surrogate
    else:
        ours = folder if (folder / FILE_NAME).exists() else results_folder(path, None)
        surrogate = load_surrogate(saved := saved or ours / FILE_NAME)
    settings = {key: study.analysis[key] for key in ("seed", "target_beta")} | given.settings
    with within(str(path)), status_line("starting") as show:
        swept = sweep(
            study.problem, surrogate, name, values, threads=threads, progress=show, **settings
        )
    repeating = {"vary": vary, "surrogate": saved, **given.settings, "seed": swept.seed}
    origin = Origin(command_line("sweep", [path], repeating), recorded(path))
    publish(swept, study.title, folder, "sweep.json sweep.png sweep.html", output, origin)
    return True


def _with_or_without_model(path: Path) -> Study:
    """The model may be missing here. It is only needed to check that the surrogate is its own."""
    with suppress(SurrelError):
        return reliability_study(path)
    return reliability_study(path, with_model=False)


def export_surrogate(
    path: Path, formats: str | None, name: str, out: Path | None, formula: str
) -> bool:
    """If no format is named, one that cannot hold the formula is skipped with a warning."""
    wanted = [choice("format", f, SUFFIXES) for f in formats.split(",")] if formats else SUFFIXES
    if not name or Path(name).name != name:
        raise InputError("name must be a file's name without its folder. Give that as --out.")
    path = results_folder(path, None) if path.suffix.lower() == ".toml" else path
    surrogate = with_formula(load_surrogate(path), formula)
    folder = prepare_folder(out or (path if path.is_dir() else path.parent))
    for language in wanted:
        try:
            say(f"Wrote {export(surrogate, folder / (name + SUFFIXES[language]))}")
        except InputError as error:
            if formats:
                raise
            say(f"Warning: {error}", aside=True)
    return True
