"""The jobs that run a Dask cluster's workers. One that ends is replaced, until too many have ended in vain."""

import logging
import os
import re
import subprocess
import sys
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_psyclass.errors import StorageError

log = logging.getLogger(__name__)

#: A busy SLURM controller is asked no more often than this, and may take as long to list a new job.
SQUEUE_S = 20.0
#: How long a job may take to bring a worker, where no queue shows that it is waiting.
START_S = 300.0


@dataclass
class _Job:
    handle: Any
    started: float
    joined: bool = False


class Jobs(ABC):
    """A fixed number of jobs that run workers. A job's workers bear its name."""

    def __init__(self, count: int) -> None:
        self.count, self.n_in_vain = count, 0
        self._jobs: dict[str, _Job] = {}

    @abstractmethod
    def start(self, name: str) -> Any: ...

    @abstractmethod
    def is_running(self, handle: Any) -> bool | None:
        """Whether the job is running; None if that is unknown."""

    @abstractmethod
    def cancel(self, handle: Any) -> None: ...

    @abstractmethod
    def advice(self) -> str: ...

    def tend(self, workers: Collection[str]) -> None:
        """Replace the jobs that have ended. `workers` are the names of those that are connected."""
        for name, job in list(self._jobs.items()):
            if any(worker.startswith(name) for worker in workers):
                job.joined = True
            elif self._has_ended(job):
                self.cancel(self._jobs.pop(name).handle)
                self.n_in_vain += 1
                log.debug("A job of the cluster has ended.")
        if self.n_in_vain >= 3 * self.count and not workers:
            raise StorageError(f"The cluster's workers keep ending before a task is finished. {self.advice()}")
        while len(self._jobs) < self.count and self.n_in_vain < 3 * self.count:
            name = uuid.uuid4().hex[:12]
            self._jobs[name] = _Job(self.start(name), time.monotonic())

    def _has_ended(self, job: _Job) -> bool:
        running = self.is_running(job.handle)
        return job.joined or time.monotonic() - job.started > START_S if running is None else not running

    def close(self) -> None:
        while self._jobs:
            self.cancel(self._jobs.popitem()[1].handle)


class LocalJobs(Jobs):
    """Workers as separate programs. Dask's local workers would run the caller's script again, and never start."""

    def __init__(self, count: int, address: str, scratch: Path) -> None:
        super().__init__(count)
        self._address, self._log = address, scratch / "workers.log"

    def start(self, name: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self._address, "--name", f"{name}-0"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--memory-limit", "0", "--host", "127.0.0.1"]
        command += ["--death-timeout", "60", "--local-directory", str(self._log.parent)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        with self._log.open("ab") as output:
            return subprocess.Popen(command, env=environment, stdout=output, stderr=output, start_new_session=True)

    def is_running(self, handle: subprocess.Popen[bytes]) -> bool | None:
        return None if handle.poll() is None else False

    def cancel(self, handle: subprocess.Popen[bytes]) -> None:
        handle.kill()
        handle.wait()

    def advice(self) -> str:
        last = self._log.read_text(errors="replace").strip().rpartition("\n")[2][:300]
        return f"The last one said: {last or 'nothing'}. Lower --nprocs, or run without --cluster."


@dataclass(frozen=True)
class _Submitted:
    number: str
    cluster: tuple[str, ...]  #: the option that names it, if the job went to another cluster
    time: float


class SlurmJobs(Jobs):
    """Workers in SLURM jobs.

    dask-jobqueue only writes the script: it would neither report a failed submission nor replace an expired job.
    """

    def __init__(self, count: int, script: str, scratch: Path) -> None:
        super().__init__(count)
        self._script, self._path = script, scratch / "job.sh"
        self._listed: dict[tuple[str, ...], set[str] | None] = {}  # By cluster.
        self._asked = time.monotonic()

    def start(self, name: str) -> _Submitted:
        self._path.write_text(re.sub(r"--name \S+", f"--name {name}", self._script))
        done = _slurm("sbatch", str(self._path))
        number = (
            done and not done.returncode and re.search(r"(?m)(?:job |^)(\d+)(?:(?: on cluster |;)(\S+))?", done.stdout)
        )
        if not number:
            said = " ".join((done.stderr or done.stdout).split())[:400] if done else "no answer"
            raise StorageError(f"sbatch did not take the job ({said}). Correct [slurm] in the config file.")
        cluster = (f"--clusters={number[2]}",) if number[2] else ()
        self._listed.setdefault(cluster, None)
        return _Submitted(number[1], cluster, time.monotonic())

    def is_running(self, handle: _Submitted) -> bool | None:
        if time.monotonic() - self._asked > SQUEUE_S:
            self._asked = time.monotonic()
            for cluster in self._listed:
                done = _slurm("squeue", "--noheader", "--format=%i", f"--user={os.getuid()}", *cluster)
                self._listed[cluster] = set(done.stdout.split()) if done and not done.returncode else None
        if self._asked - handle.time < SQUEUE_S:
            return True
        listed = self._listed[handle.cluster]
        return None if listed is None else handle.number in listed

    def cancel(self, handle: _Submitted) -> None:
        _slurm("scancel", *handle.cluster, handle.number)

    def advice(self) -> str:
        return (
            "Their slurm-*.out files say why. Raise walltime or memory under [slurm], or correct python or interface. "
            "Finished work is kept."
        )


def _slurm(*command: str) -> subprocess.CompletedProcess[str] | None:
    with suppress(OSError, subprocess.TimeoutExpired):
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=120)
    return None
