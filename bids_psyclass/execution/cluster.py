"""Workers on a Dask cluster. They run the same tasks as local workers, on a file system that all of them share."""

import logging
import shlex
import shutil
import sys
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bids_psyclass.errors import StorageError, UsageError, listing, missing_extra, suggestion
from bids_psyclass.execution.jobs import Jobs, LocalJobs, SlurmJobs
from bids_psyclass.execution.workers import Result, Task, Workers, on_one_thread
from bids_psyclass.settings.kinds import TEXT, integer, matching, option
from bids_psyclass.settings.options import Execution
from bids_psyclass.settings.resolve import convert_value

log = logging.getLogger(__name__)

_WORD = matching(r"[\w.,:@+-]+", "one word")
_IN_FLIGHT, _CONNECT_S, _TEND_S, _REMIND_S = 2000, 15, 1, 60
#: Scheduling a task takes about as long as a participant's spectrum, so many tasks travel in batches.
_BATCHES_A_WORKER, _LARGEST_BATCH = 100, 20


@dataclass(frozen=True)
class Slurm:
    """The [slurm] table of the config file."""

    jobs: int = option(4, integer(1), "Number of jobs to submit.")
    cores: int = option(4, integer(1), "Cores of a job, each with one worker.")
    memory: str = option("8GB", matching(r"\d+(\.\d+)? ?[MGT]i?B", "a size such as 8GB"), "Memory of a job.")
    walltime: str = option(
        "02:00:00", matching(r"(\d+-)?\d+(:\d\d){0,2}", "a time such as 02:00:00"), "Time limit of a job."
    )
    queue: str | None = option(None, _WORD, "The partition.")
    account: str | None = option(None, _WORD, "The account to charge.")
    interface: str | None = option(None, _WORD, "The network interface, such as ib0.")
    scheduler_interface: str | None = option(None, _WORD, "The interface of the login node, if it is another.")
    directives: tuple[str, ...] = option(
        (), matching(r"-[^\n\r]+", "an sbatch option"), "More sbatch options.", many=True
    )
    prologue: tuple[str, ...] = option((), TEXT, "Shell lines that run before the workers start.", many=True)
    python: tuple[str, ...] = option((), TEXT, "The command that starts Python on a node, word by word.", many=True)

    @classmethod
    def of(cls, table: Mapping[str, object]) -> "Slurm":
        declared = {item.name: item for item in fields(cls)}
        if unknown := next((key for key in table if key not in declared), None):
            raise UsageError(
                f"[slurm] has no option {unknown}.{suggestion(unknown, declared)} Its options are {listing(declared)}."
            )
        values = {}
        for key, value in table.items():
            setting = declared[key]
            values[key] = convert_value(value, setting.metadata["declaration"], setting.default, f"[slurm] {key}")
        return cls(**values)

    def cluster(self, **scheduler: str) -> Any:
        """Create the cluster, without submitting any job."""
        from dask_jobqueue import SLURMCluster

        if self.scheduler_interface:
            scheduler["interface"] = self.scheduler_interface
        resources = {
            key: value
            for key, value in asdict(self).items()
            if key in ("cores", "memory", "walltime", "queue", "account", "interface")
        }
        return SLURMCluster(
            **resources,
            processes=self.cores,
            job_name="bids_psyclass",
            python=shlex.join(self.python or [sys.executable]),
            job_extra_directives=list(self.directives),
            job_script_prologue=list(self.prologue),
            scheduler_options={"dashboard": False, "dashboard_address": None, **scheduler},
        )


@dataclass(frozen=True)
class DaskWorkers(Workers):
    """Workers on a Dask cluster, which gives the tasks of a worker that dies to the others."""

    client: Any
    jobs: Jobs | None = None  #: those that this run has started

    def results(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        futures: deque[Any] = deque()
        size = min(1 + len(tasks) // (_BATCHES_A_WORKER * self.count), _LARGEST_BATCH)
        try:
            for start in range(0, len(tasks), size):
                batch = partial(_one_by_one, function, tasks[start : start + size])
                futures.append(self.client.submit(batch, key=uuid.uuid4().hex))
                if len(futures) > max(_IN_FLIGHT // size, 2 * self.count):
                    yield from self._next(futures)
            while futures:
                yield from self._next(futures)
        except (KilledWorker, FutureCancelledError):
            raise StorageError(
                "The Dask cluster lost its scheduler, or one task outlived several workers, for lack of memory or of "
                "walltime. Run the same command again with more of it; finished work is kept."
            ) from None

    @contextmanager
    def importing(self, *modules: str) -> Iterator[None]:
        """Do nothing: a cluster's workers may still be queued."""
        yield

    def _next(self, futures: deque[Any]) -> Any:
        """Wait for the first future's result, and meanwhile replace jobs that have ended."""
        n_done, idle_since = -1, time.monotonic()
        while not futures[0].done():
            with suppress(TimeoutError):
                futures[0].exception(timeout=_TEND_S)
                break
            names = self._worker_names()
            if self.jobs:
                before, n_done = n_done, sum(future.status == "finished" for future in futures)
                if 0 <= before < n_done:
                    self.jobs.n_in_vain = 0
                self.jobs.tend(names)
            if names:
                idle_since = time.monotonic()
            elif time.monotonic() - idle_since > _REMIND_S:
                log.warning("The cluster has no worker, and the run is waiting for one. Ctrl-C stops it.")
                idle_since = time.monotonic() + 9 * _REMIND_S
        result = futures.popleft().result()
        if self.jobs:
            self.jobs.n_in_vain = 0
        return result

    def _worker_names(self) -> list[str]:
        scheduler = self.client.cluster and self.client.cluster.scheduler
        return (
            [str(worker.name) for worker in list(scheduler.workers.values())]
            if scheduler
            else list(self.client.nthreads())
        )


def _one_by_one(function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    return [on_one_thread(function, task) for task in tasks]


@contextmanager
def dask_workers(execution: Execution) -> Iterator[Workers]:
    if lacking := missing_extra("distributed", "dask") or missing_extra("dask_jobqueue", "dask"):
        raise UsageError(f"--cluster needs {lacking}")
    from distributed import Client

    with ExitStack() as stack:
        count, cluster, jobs = Workers.of(execution.nprocs).count, execution.cluster, None
        if execution.cluster in ("local", "slurm"):
            scratch = Path(stack.enter_context(TemporaryDirectory(prefix="bids_psyclass-")))
            count, cluster, jobs = (_local if cluster == "local" else _on_slurm)(execution, scratch, stack)
            stack.callback(jobs.close)
            jobs.tend(())
        try:
            client = stack.enter_context(Client(cluster, timeout=_CONNECT_S, set_as_default=False))
        except (OSError, ValueError):
            raise StorageError(
                f"No Dask scheduler answers at {execution.cluster}. Start one there, or correct --cluster."
            ) from None
        yield DaskWorkers(max(count, len(client.nthreads())), client, jobs)


def _local(execution: Execution, scratch: Path, stack: ExitStack) -> tuple[int, Any, Jobs]:
    from distributed import LocalCluster

    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL}
    cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp://", **quiet))
    count = Workers.of(execution.nprocs).count
    return count, cluster, LocalJobs(count, cluster.scheduler_address, scratch)


def _on_slurm(execution: Execution, scratch: Path, stack: ExitStack) -> tuple[int, Any, Jobs]:
    slurm = Slurm.of(execution.slurm)
    if not shutil.which("sbatch"):
        raise UsageError("--cluster slurm needs the sbatch command, which is not on the PATH. Run it on a login node.")
    try:
        cluster = stack.enter_context(slurm.cluster())
    except (ValueError, RuntimeError) as error:
        raise UsageError(f"The Dask scheduler cannot start ({error}). Correct [slurm] in the config file.") from None
    return slurm.jobs * slurm.cores, cluster, SlurmJobs(slurm.jobs, cluster.job_script(), scratch)
