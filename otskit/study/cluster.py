"""Run jobs on a Dask cluster. Each carries its own network, so no file system is shared."""

import atexit
import threading
import uuid
from collections.abc import Sequence
from typing import Any

from otskit.errors import InputError
from otskit.results.result import Result
from otskit.runs.run import Observer
from otskit.study.jobs import Job
from otskit.study.local import Finished, Lane

_CONNECT_SECONDS = 10
_thread = threading.local()


def run_on_cluster(
    jobs: Sequence[Job], address: str, observer: Observer, finished: Finished
) -> None:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install otskit's 'cluster' extra") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        # Dask runs a job again elsewhere if its worker dies.
        study = uuid.uuid4().hex[:8]
        running = {client.submit(_run, job, key=f"otskit-{study}{job.key}"): job for job in jobs}
        try:
            for future in distributed.as_completed(list(running), loop=client.loop):
                job = running.pop(future)
                result = _result(future, job)
                future.release()  # or Dask would run it again on losing the worker that holds it
                finished(job, result)
        except KeyboardInterrupt:
            observer.stop.set()


def _result(future: Any, job: Job) -> Result:
    try:
        return future.result()
    except InputError:
        raise
    except Exception as error:  # the worker kept dying, or lacks a package
        return Result(
            case=job.network.name,
            method=job.settings.method,
            status="error",
            error=f"on the cluster: {type(error).__name__}: {error}",
            settings=job.settings.effective(),
            fingerprint=job.network.fingerprint,
        )


def _run(job: Job) -> Result:
    """Each thread of a Dask worker is one lane, on one core."""
    if not hasattr(_thread, "lane"):
        _thread.lane = Lane(1)
        atexit.register(_thread.lane.close)
    return _thread.lane.run(job, Observer())
