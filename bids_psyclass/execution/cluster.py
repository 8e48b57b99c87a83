"""Workers on a Dask cluster. They run the same tasks as local workers, on a file system that all of them share."""

import logging
import shlex
import shutil
import sys
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, fields
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from bids_psyclass.errors import StorageError, UsageError, listing, missing_extra, suggestion
from bids_psyclass.execution.workers import Result, Task, Workers, on_one_thread
from bids_psyclass.settings.kinds import TEXT, integer, matching, option
from bids_psyclass.settings.options import Execution
from bids_psyclass.settings.resolve import convert_value

_WORD = matching(r"[\w.,:@+-]+", "one word")
_IN_FLIGHT, _CONNECT_S = 2000, 15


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
        return cls(
            **{
                key: convert_value(
                    value, declared[key].metadata["declaration"], declared[key].default, f"[slurm] {key}"
                )
                for key, value in table.items()
            }
        )

    def cluster(self, **scheduler: str) -> Any:
        """A cluster that has not submitted anything yet."""
        from dask_jobqueue import SLURMCluster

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
    """Dask gives the tasks of a worker that dies to the others."""

    client: Any

    def results(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        futures: deque[Any] = deque()
        try:
            for task in tasks:
                futures.append(self.client.submit(partial(on_one_thread, function, task), key=uuid.uuid4().hex))
                if len(futures) > _IN_FLIGHT:
                    yield futures.popleft().result()
            while futures:
                yield futures.popleft().result()
        except (KilledWorker, FutureCancelledError):
            raise StorageError(
                "The Dask cluster lost its scheduler, or one task killed several workers, perhaps for lack of memory. "
                "Run the same command again; finished work is kept."
            ) from None


@contextmanager
def dask_workers(execution: Execution) -> Iterator[Workers]:
    if lacking := missing_extra("distributed", "dask") or missing_extra("dask_jobqueue", "dask"):
        raise UsageError(f"--cluster needs {lacking}")
    from distributed import Client, LocalCluster

    count, address = Workers.of(execution.nprocs).count, execution.cluster
    with ExitStack() as stack:
        if address == "local":
            scratch = stack.enter_context(TemporaryDirectory(prefix="bids_psyclass-"))
            address = stack.enter_context(
                LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    local_directory=scratch,
                    memory_limit=0,
                    silence_logs=logging.ERROR,
                )
            )
        elif address == "slurm":
            slurm = Slurm.of(execution.slurm)
            if not shutil.which("sbatch"):
                raise UsageError(
                    "--cluster slurm needs the sbatch command, which is not on the PATH. Run it on a login node."
                )
            address = cluster = stack.enter_context(slurm.cluster())
            cluster.scale(jobs=slurm.jobs)
            count = slurm.jobs * slurm.cores
        try:
            client = stack.enter_context(Client(address, timeout=_CONNECT_S, set_as_default=False))
        except (OSError, ValueError):
            raise StorageError(
                f"No Dask scheduler answers at {execution.cluster}. Start one there, or correct --cluster."
            ) from None
        yield DaskWorkers(max(count, len(client.nthreads())), client)
