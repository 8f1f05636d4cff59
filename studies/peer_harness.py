"""What the scripts that run other programs on the FE problems share.

Their logs have the format of fe_benchmark.py, whose --baselines can then name the label.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version

import numpy as np
from fe_benchmark import Entry, complete, jobs_of, parser_of_jobs, report
from fe_problems import PROBLEMS
from fe_problems.record import Array
from threadpoolctl import threadpool_limits


class BlackBox:
    """The problem in standard normal variables. A run without a value gets a failing g.

    The peers need a number. As with surrel's on_failure = "fail", it is minus the usual size of g.
    """

    def __init__(self, name: str) -> None:
        self.case, self._values = PROBLEMS[name], list[float]()
        self._start, self._model_seconds = time.process_time(), 0.0

    def __call__(self, u: Array) -> Array:
        start, x = time.process_time(), self.case.physical(np.asarray(u))
        rows = np.array(list(x.values())).T.tolist()
        g = np.array([self.case.black_box(**dict(zip(x, row, strict=True))) for row in rows])
        self._values += g.tolist()
        self._model_seconds += time.process_time() - start
        sizes = [abs(value) for value in self._values if np.isfinite(value)][:12]
        return np.where(np.isnan(g), -np.median(sizes or [1.0]), g)

    def entry(self, pf: float, interval: Sequence[float], converged: bool, status: str) -> Entry:
        return {
            "pf": pf,
            "interval": list(interval),
            "calls": len(self._values),
            "failed_calls": int(np.isnan(self._values).sum()),
            "converged": converged,
            "status": status,
            "verdict": None,
            "seconds": round(time.process_time() - self._start - self._model_seconds, 2),
        }


def run_peer(
    package: str,
    description: str | None,
    methods: Sequence[str],
    analyse: Callable[[BlackBox, int, str], Entry],
) -> None:
    """`analyse` takes a seed and one of the `methods`, of which the first is the default."""

    def outcome(name: str, seed: int, settings: Entry) -> Entry:
        box = BlackBox(name)
        try:
            return analyse(box, seed, settings["method"])
        except RuntimeError as error:  # the peer's search or fit gave up
            return box.entry(0.0, (), False, str(error))

    parser = parser_of_jobs(description)
    parser.add_argument("--method", choices=methods, default=methods[0])
    options = parser.parse_args()
    jobs = jobs_of(options)
    code = f"{package} {version(package)}"
    settings = {"form": "black-box", "method": options.method, "code": code}
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        known = complete(jobs, settings, options.logs / f"{options.label}.jsonl", outcome)
    report(options.label, {job: known[job] for job in jobs}, {})
