"""Runs tasks on this machine's cores or on a Dask cluster, and yields each result as it comes."""

import itertools
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from operator import call

from optimizer.study.tasks import Result, Task
from topologies import NcmError

Finished = Generator[tuple[Task, Result], None, None]
Workers = Callable[[Sequence[Task]], Finished]

_MOST_DEATHS = 4
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""A run's time is that of its own thread, so numerical libraries must not use other threads."""
_CONNECT_S = 10
_QUEUED_ON_CLUSTER = 4096


def on_cores(tasks: Sequence[Task], jobs: int | None = None) -> Finished:
    """Run the tasks in local processes. If a worker dies, the pool is replaced and its running tasks start again."""
    import loky

    waiting, deaths = deque(tasks), Counter[str]()
    size = min(len(tasks), jobs or loky.cpu_count())
    while waiting:
        pool = loky.ProcessPoolExecutor(size, env=_ONE_THREAD, initializer=_start_worker, initargs=(os.getpid(),))
        running: dict[Future[Result], Task] = {}
        try:
            while waiting or running:
                while waiting and len(running) < size:
                    future = pool.submit(call, waiting[0])
                    running[future] = waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenExecutor:
            waiting.extendleft(running.values())
            for task in running.values():
                deaths[task.key] += 1
                if deaths[task.key] >= _MOST_DEATHS:
                    raise _worker_death_error(task) from None
        finally:
            pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Make a worker ignore Ctrl-C, which the parent handles, and exit when the parent has gone."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_cluster(tasks: Sequence[Task], scheduler: str, say: Callable[[str], None]) -> Finished:
    """Run the tasks on a Dask cluster. Dask itself gives a lost worker's tasks to another worker."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise NcmError("--scheduler needs Dask; install it with pip install distributed") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NcmError(f"no Dask scheduler answers at {scheduler}: {error}; start one with `dask scheduler`") from None
    with client:
        if not client.nthreads():
            say(f"The scheduler has no worker yet; start some with `dask worker {scheduler}`.")
        waiting, running, finishing = iter(tasks), {}, as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for task in itertools.islice(waiting, count):
                future = client.submit(call, task, pure=False)
                running[future] = task
                finishing.add(future)

        submit(_QUEUED_ON_CLUSTER)
        for future in finishing:
            task = running.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                raise _worker_death_error(task) from None
            except NcmError:
                raise
            except Exception as error:
                raise NcmError(
                    f"the cluster failed at {task}: {error!r}; check that it is up, and that each worker has this "
                    "release of ncm-ryu with the study extra"
                ) from None
            yield task, result
            submit(1)


def _worker_death_error(task: Task) -> NcmError:
    return NcmError(f"workers keep dying during {task}; check its memory use, or give --jobs 1 to single it out")
