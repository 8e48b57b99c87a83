import os
import signal
import subprocess
import sys
import threading
import time
from functools import partialmethod

import psutil
import pytest
from distributed import LocalCluster

from bids_psyclass.errors import StorageError, UsageError
from bids_psyclass.execution import jobs, resources
from bids_psyclass.execution.cluster import Slurm, dask_workers
from bids_psyclass.settings.options import Execution
from tests.datasets import ROOT, app, contents, group, write_table

OPTIONS = ("--permutations", 3, "--model", "riemann")


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_result(bids, tmp_path):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, local_directory=tmp_path
    ) as cluster:
        victim = psutil.Process(next(iter(cluster.workers.values())).pid)

        def kill_midway():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("dask/sub-*/eeg/*.edf"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.005)
            victim.kill()

        killer = threading.Thread(target=kill_midway)
        killer.start()
        group(bids, tmp_path / "dask", "--cluster", cluster.scheduler_address, *OPTIONS)
        assert not killer.is_alive() and not victim.is_running()
    assert contents(tmp_path / "dask") == contents(group(bids, tmp_path / "local", *OPTIONS))


@pytest.mark.slow
def test_a_local_cluster(bids, analysed, tmp_path):
    assert contents(group(bids, tmp_path, "--cluster", "local")) == contents(analysed)


def test_the_slurm_script():
    table = {
        "cores": 8,
        "memory": "16GB",
        "queue": "short",
        "directives": ["--qos=low"],
        "python": ["/my env/python"],
        "prologue": "module load x",
    }
    with Slurm.of(table).cluster(host="127.0.0.1") as cluster:
        script = cluster.job_script()
    assert {"#SBATCH -p short", "#SBATCH --cpus-per-task=8", "#SBATCH --qos=low", "module load x"} <= set(
        script.splitlines()
    )
    assert (
        "'/my env/python' -m distributed.cli.dask_worker" in script
        and "--nthreads 1" in script
        and "--nworkers 8" in script
    )
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


@pytest.mark.parametrize("table", [{"queue": "a\nrm x"}, {"memory": "lots"}, {"core": 2}])
def test_wrong_slurm_resources_are_refused(table):
    with pytest.raises(UsageError, match=r"\[slurm\]"):
        Slurm.of(table)


def test_slurm_needs_sbatch(bids, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert app(bids, tmp_path / "out", "group", "--cluster", "slurm") == 64
    assert "sbatch" in capsys.readouterr().err


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A queue that runs each job here. `sbatch` is the shell text that stands for one job."""
    monkeypatch.setattr(jobs, "SQUEUE_S", 0.3)
    monkeypatch.setattr(Slurm, "cluster", partialmethod(Slurm.cluster, host="127.0.0.1"))
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.chdir(tmp_path)

    def workers(job):
        scripts = {
            "sbatch": f'cp "$1" job$$; set -- job$$; {job}',
            "squeue": "for id in $(cat ids); do grep -qs '^State:.[RSD]' /proc/$id/status && echo $id; done; true",
            "scancel": "kill -9 -$1 2>/dev/null",
        }
        for name, text in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)
        table = {"jobs": 1, "cores": 1, "python": ["sh", "-c", LOOPBACK, sys.executable]}
        return dask_workers(Execution(cluster="slurm", slurm=table))

    return workers


LOOPBACK = 'exec "$0" "$@" --host 127.0.0.1 --no-dashboard'
SUBMITTED = ">/dev/null 2>&1 & echo $! >>ids; echo Submitted batch job $!"


def test_a_refused_job_stops_the_run(slurm):
    with pytest.raises(StorageError, match="invalid partition"), slurm("echo invalid partition >&2; exit 1"):
        pass


def test_jobs_that_bring_no_worker_stop_the_run(slurm, tmp_path):
    with pytest.raises(StorageError, match="keep ending"), slurm(f"setsid true {SUBMITTED}") as workers:
        list(workers.results(abs, [1]))
    assert len((tmp_path / "ids").read_text().split()) == 3


def test_an_expired_job_is_replaced(slurm, tmp_path):
    with slurm(f'setsid bash "$1" {SUBMITTED}') as workers:
        assert list(workers.results(abs, [-1])) == [1]
        os.killpg(int((tmp_path / "ids").read_text()), signal.SIGKILL)
        assert list(workers.results(abs, [-2, -3])) == [2, 3]
    assert len((tmp_path / "ids").read_text().split()) == 2


@pytest.mark.parametrize("answer", ["Submitted batch job 77 on cluster far", "77;far"])
def test_a_job_on_another_cluster_is_watched_and_cancelled_there(tmp_path, monkeypatch, answer):
    monkeypatch.setattr(jobs, "SQUEUE_S", 0)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    scripts = {
        "sbatch": f"echo '{answer}'",
        "squeue": 'case "$*" in *--clusters=far*) echo CLUSTER: far; echo 77;; esac',
        "scancel": f'echo "$@" > {tmp_path}/cancelled',
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    queue = jobs.SlurmJobs(1, "", tmp_path)
    handle = queue.start("one")
    assert queue.is_running(handle)
    queue.cancel(handle)
    assert (tmp_path / "cancelled").read_text() == "--clusters=far 77\n"


def test_local_workers_that_cannot_start_stop_the_run(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with (
        pytest.raises(StorageError, match="keep ending"),
        dask_workers(Execution(cluster="local", nprocs=1)) as workers,
    ):
        list(workers.results(abs, [1]))


@pytest.mark.slow
def test_a_local_cluster_in_a_script_without_a_main_guard(bids, tmp_path):
    call = f"run({str(bids)!r}, 'out', 'participant', cluster='local', nprocs=1, skip_bids_validator=True)"
    (tmp_path / "script.py").write_text(f"from bids_psyclass import run\n{call}")
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True, timeout=200)
    assert len(list(tmp_path.glob("out/sub-*.html"))) == 12


@pytest.mark.parametrize(
    ("variables", "files", "expected"),
    [
        ({"CPUS_PER_TASK": 8, "MEM_PER_CPU": 300}, {}, 2),
        ({"CPUS_PER_TASK": 3, "MEM_PER_CPU": 4000}, {}, 3),
        ({}, {"slurm/job/memory.max": 3 << 30, "slurm/job/step/memory.max": "max", "other/memory.max": 1}, 3),
        ({}, {"slurm/job/cpu.max": "150000 100000", "cpu.max": "max 100000"}, 2),
        ({}, {"memory/slurm/old/memory.limit_in_bytes": 2 << 30}, 2),
    ],
)
def test_a_jobs_own_limits_count(tmp_path, monkeypatch, variables, files, expected):
    monkeypatch.setattr(resources.joblib, "cpu_count", lambda: 64)
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    write_table(tmp_path / "proc/self/cgroup", ["4:memory:/slurm/old"], ["0::/slurm/job/step"])
    for name, value in files.items():
        write_table(tmp_path / "sys/fs/cgroup" / name, [value])
    assert resources.usable_cores(tmp_path) == expected
