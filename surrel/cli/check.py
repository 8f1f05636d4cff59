"""`surrel check`."""

from contextlib import closing
from pathlib import Path

import numpy as np

from surrel.cli.session import open_study
from surrel.cli.terminal import output_diverted, say
from surrel.errors import ModelError, within
from surrel.evaluation.command import CommandModel
from surrel.evaluation.evaluator import Evaluator, source_of
from surrel.evaluation.outside import ExternalModel
from surrel.evaluation.supply import Supply
from surrel.methods.facilities import open_backend
from surrel.methods.options import checked_options
from surrel.methods.result import plain
from surrel.methods.runner import check_size
from surrel.report.result_file import as_json


def check_study(path: Path, scheduler: str | None, out: Path | None, json_only: bool) -> bool:
    """Validate a study, and show one fresh run at the mean values."""
    with output_diverted():
        study, settings, folder = open_study(path, {}, out)
        problem, model = study.problem, source_of(study.problem._model)
        inputs, notes, values, seconds = problem._inputs, problem._warnings(), {}, None
        means = np.array(
            [[float(f"{round(m.mean / m.std, 13) * m.std:.12g}") for m in inputs.marginals]]
        )
        with within(str(path)):
            check_size(problem, checked_options(**settings))
            if isinstance(model, ExternalModel):
                notes.append("The model is external, so nothing was run.")
            else:
                with closing(open_backend(problem, folder, 1, scheduler, keep_all=True)) as backend:
                    supply = Supply(model, backend, folder=folder)
                    evaluator = Evaluator(problem._model, 2, supply=supply)
                    values = dict(
                        zip(
                            evaluator.outputs[::-1], evaluator(means)[0, ::-1].tolist(), strict=True
                        )
                    )
                if evaluator.failed_calls:
                    raise ModelError(
                        f"The run at the mean values gave no value: {evaluator.first_failure}"
                    )
                seconds = supply.seconds
    if values.get("g", 1.0) <= 0.0:
        notes.append(
            "The mean values already fail. Check that g <= 0 means failure, and the units."
        )
    point = dict(zip(inputs.names, means[0].tolist(), strict=True))
    if json_only:
        say(
            as_json(
                plain({"x": point, "values": values, "seconds": seconds, "warnings": notes}),
                study.title,
            )
        )
        return True
    lines = [study.title, "At the mean values:"]
    lines += [
        f"  {name} = {point[name]:.6g}, from {m!r}"
        for name, m in zip(point, inputs.marginals, strict=True)
    ]
    if seconds is not None:
        lines += [f"One run took {seconds:.3g} s, and gave:"]
        lines += [f"  {name} = {value:.8g}" for name, value in values.items()]
    if isinstance(model, CommandModel) and scheduler is None:
        latest = max((folder / "runs").glob("run-*"), key=lambda run: run.stat().st_mtime)
        lines.append(f"Its files are in {latest}")
    say("\n".join([*lines, *(f"Warning: {note}" for note in notes)]))
    return True
