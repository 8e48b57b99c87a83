import subprocess
import threading
import time

import psutil
import pytest
from distributed import LocalCluster

from bids_psyclass.errors import UsageError
from bids_psyclass.execution.cluster import Slurm
from tests.datasets import app, contents, group

OPTIONS = ("--permutations", 3, "--model", "riemann")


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
