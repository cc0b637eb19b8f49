"""Runs independent jobs in this process, on all cores or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import TypeVar

from alspt_stream import AlsptError, UsageError
from alspt_stream.adapters._extras import needs_extra

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10
# With a process on each core, threads inside the linear algebra only get in one another's way.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def completed(
    function: Callable[[Job], Result], jobs: Iterable[Job], executor: Executor | None = None
) -> Generator[tuple[Job, Result], None, None]:
    """Yield each job with its result as it finishes. Without an executor they run here, in order.

    Jobs that have not begun are cancelled when one fails or the caller stops early.
    """
    if executor is None:
        yield from ((job, function(job)) for job in jobs)
        return
    futures = {}
    try:
        for job in jobs:
            futures[executor.submit(function, job)] = job
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenExecutor as error:
        raise AlsptError("a worker died, perhaps short of memory: try fewer workers") from error
    finally:
        # In Python 3.11, a pool whose workers end trips over cancelled jobs with a traceback.
        if not isinstance(executor, _Pool):
            for future in futures:
                future.cancel()


@contextmanager
def open_executor(workers: int | None = None, dask: str | None = None) -> Iterator[Executor | None]:
    """The executor behind `--workers` and `--dask`: by default, a process on each core.

    One worker needs no executor, and gives None.
    """
    if dask is not None:
        if workers is not None:
            raise UsageError("a Dask cluster has its own workers: give --workers or --dask")
        with _cluster(dask) as executor:
            yield executor
        return
    if workers is None:
        workers = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    elif workers < 1:
        raise UsageError(f"workers must be at least 1, not {workers}")
    if workers == 1:
        yield None
        return
    for limit in _THREAD_LIMITS:
        os.environ.setdefault(limit, "1")
    # Spawned, since a fork would copy the progress bar's thread in mid-stride.
    context = multiprocessing.get_context("spawn")
    listener, lifeline = context.Pipe(duplex=False)
    with listener, lifeline, _Pool(workers, context, _end_with, (listener,)) as pool:
        try:
            yield pool
        except BaseException:
            lifeline.close()
            raise


class _Pool(ProcessPoolExecutor):
    """Is stopped by ending its workers, so that nobody waits for the jobs that they have begun."""


def _end_with(listener: Connection) -> None:
    """End this worker when the parent lets go of the pipe: on an error, or by being killed."""

    def wait() -> None:
        with suppress(EOFError, OSError):
            listener.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    with needs_extra("dask"):
        from distributed import Client
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call,unused-ignore]
    except (OSError, ValueError) as error:
        raise UsageError(
            f"no Dask scheduler answers at {address!r} ({error}): "
            "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from None
    with client:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call,unused-ignore]
