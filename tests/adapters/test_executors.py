import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from alspt_stream import AlsptError, UsageError
from alspt_stream.adapters._executors import completed, open_executor


def test_one_worker_runs_the_jobs_here_and_in_order():
    with open_executor(workers=1) as executor:
        assert list(completed(lambda job: -job, [1, 2], executor)) == [(1, -1), (2, -2)]


def test_a_failure_cancels_the_jobs_that_have_not_begun():
    begun, released = [], threading.Event()

    def work(job):
        begun.append(job)
        if job == 0:
            raise ZeroDivisionError
        released.wait(60)

    with ThreadPoolExecutor(1) as executor:
        with pytest.raises(ZeroDivisionError):
            list(completed(work, range(50), executor))
        released.set()
    assert begun in ([0], [0, 1])


def test_a_worker_that_dies_gives_a_plain_error():
    with pytest.raises(AlsptError, match="a worker died"), open_executor(workers=2) as executor:
        list(completed(os._exit, [1], executor))


def test_an_error_ends_the_workers_without_waiting_for_their_jobs():
    with pytest.raises(ValueError, match="non-negative"), open_executor(workers=2) as executor:
        list(completed(time.sleep, [-1, 3600, 3600, 3600], executor))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "dask": "nonsense://"}, "--workers or --dask"),
        ({"dask": "nonsense://"}, "no Dask scheduler"),
    ],
)
def test_bad_options(arguments, message):
    with pytest.raises(UsageError, match=message), open_executor(**arguments):
        pass
