"""Runs on an existing Dask cluster. The model and its files travel with the work."""

import itertools
from functools import lru_cache
from typing import Any

from surrel._arrays import Floats
from surrel.errors import InputError, ModelError, SurrelError
from surrel.evaluation.backends import Finished, Jobs, pickled
from surrel.evaluation.models import Model
from surrel.evaluation.outcome import Outcome, attempt, failure

_CONNECT_SECONDS = 10
# A cluster that scales on demand has no workers until it sees work waiting.
_LEAST_WAITING = 256


class Cluster:
    def __init__(self, model: Model, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "scheduler needs Dask. Install surrel with its extra [dask]."
            ) from None
        self._model, self._address, self._dask, sent = model, address, distributed, pickled(model)
        try:
            self._client: Any = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler: no Dask scheduler answers at {address} ({str(error)[:200]}). "
                "Start one with 'dask scheduler', and give the address that it prints."
            ) from None
        self.size = max(sum(self._client.nthreads().values()), 1)
        self._sent = self._client.submit(bytes, sent, pure=False)

    def map(self, jobs: Jobs) -> Finished:
        """Dask repeats the run of a worker that dies, until too many have died with it."""
        waiting, running, finished = iter(jobs), {}, self._dask.as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for number, x in itertools.islice(waiting, count):
                future = self._client.submit(_run_there, self._sent, x.copy(), pure=False)
                running[future.key] = number, len(x)
                finished.add(future)

        submit(max(2 * self.size, _LEAST_WAITING))
        for future in finished:
            number, rows = running.pop(future.key)
            outcome = self._outcome(future, rows)
            future.release()  # or Dask would run it again if the worker that holds it died
            yield number, outcome
            submit(1)

    def _outcome(self, future: Any, rows: int) -> Outcome:
        try:
            return future.result()
        except self._dask.KilledWorker:
            return failure(self._model, rows, "every worker that tried it died")
        except SurrelError:
            raise
        except Exception as error:
            raise ModelError(
                f"The cluster at {self._address} could not run the model ({type(error).__name__}: "
                f"{str(error)[:300]}). Check that it is up, and that its workers have this version "
                "of surrel and what the model imports."
            ) from error

    def close(self) -> None:
        self._client.close()


@lru_cache(maxsize=1)
def _unpickled(sent: bytes) -> Model:
    import cloudpickle

    return cloudpickle.loads(sent)


def _run_there(sent: bytes, x: Floats) -> Outcome:
    return attempt(_unpickled(sent), x)
