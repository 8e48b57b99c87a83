"""After any fault, the same command gives the files of a clean run."""

import errno
import os
import random
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import psutil
import pytest

from bids_psyclass.analysis import cross_validation as folds
from tests.datasets import STEM, app, contents, copied, group, slow


def start(bids, out, level="group", *options):
    command = [sys.executable, "-m", "bids_psyclass", bids, out, level, "--skip-bids-validator", *options]
    # A shell's background job ignores Ctrl-C, and its children would too.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return psutil.Popen(
        list(map(str, command)),
        preexec_fn=heed,
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
    )


def wait_for(process, out, pattern):
    while not list(out.glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)
    return process.children(recursive=True)


def alive(processes):
    def running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while any(map(running, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return list(filter(running, processes))


@pytest.mark.slow
def test_killed_at_random_moments_of_both_levels(bids, analysed, tmp_path):
    delays = random.Random(0)
    for moment in ("sub-03/eeg/*.edf", "sub-05.html", ".cache/main/*/*.npz", "group/*.tsv"):
        process = start(bids, tmp_path, "group", "--nprocs", 2 if moment.startswith("sub-03") else 1)
        children = wait_for(process, tmp_path, moment)
        time.sleep(delays.uniform(0, 0.05))
        process.kill()
        process.wait()
        assert alive(children) == []
    assert contents(group(bids, tmp_path)) == contents(analysed)


@pytest.mark.parametrize(
    ("fault", "code", "message"), [("ctrl-c", 130, "Interrupted"), slow("worker", 74, "worker process was killed")]
)
def test_ctrl_c_and_a_killed_worker(bids, analysed, tmp_path, fault, code, message):
    process = start(bids, tmp_path, "group", "--nprocs", 2)
    children = wait_for(process, tmp_path, "sub-02/eeg/*.edf")
    if fault == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        for worker in [child for child in children if "LokyProcess" in " ".join(child.cmdline())]:
            worker.kill()
    errors = process.communicate()[1]
    assert process.returncode == code and message in errors and "Traceback" not in errors
    assert alive(children) == []
    assert contents(group(bids, tmp_path)) == contents(analysed)


@pytest.mark.parametrize("writes", [2, 40, 320, 345])
@pytest.mark.slow
def test_a_full_disk(bids, analysed, tmp_path, monkeypatch, capsys, writes):
    write, count = Path.write_bytes, iter(range(writes, -99, -1))

    def until_full(path, content):
        if next(count) > 0:
            return write(path, content)
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        assert app(bids, tmp_path, "group") == 74
    assert "No space left" in capsys.readouterr().err
    assert contents(group(bids, tmp_path)) == contents(analysed)


@pytest.mark.slow
def test_damaged_derivatives_are_made_again(bids, analysed, tmp_path):
    out = copied(analysed, tmp_path / "out")
    damaged = [
        f"{STEM}_desc-preproc_csd.npz",
        "sub-02/eeg/*quality.json",
        "sub-03/eeg/*.edf",
        "sub-04.html",
        "group/*metrics.tsv",
    ]
    for pattern in [*damaged, "models/main/*/weights.safetensors", "code/desc*.json", "dataset_description.json"]:
        path = next(out.glob(pattern))
        path.write_bytes(
            path.read_bytes().replace(b"128", b"129", 1) if "quality" in pattern else path.read_bytes()[:150]
        )
    found = contents(group(bids, out))
    # A truncated file holds nothing of the user's. The other one may have been edited on purpose.
    assert found.pop("code/kept/sub-02/eeg/sub-02_task-rest_desc-preproc_quality.json")
    assert found | {"code/place.json": ""} == contents(analysed) | {"code/place.json": ""}


@pytest.mark.slow
def test_finished_folds_are_not_trained_again(bids, analysed, tmp_path, monkeypatch):
    score_fold, trained = folds.score_fold, []

    def interrupted_once(trial, fold, *rest):
        trained.append(fold.name)
        if trained == ["1", "2", "3"]:
            raise KeyboardInterrupt
        return score_fold(trial, fold, *rest)

    monkeypatch.setattr(folds, "score_fold", interrupted_once)
    assert app(bids, tmp_path, "group") == 130
    assert contents(group(bids, tmp_path)) == contents(analysed) and trained == list("123345")


@pytest.mark.slow
def test_participant_jobs_side_by_side(bids, analysed, tmp_path):
    shares = [range(1, 6), range(4, 10), range(8, 13)]
    jobs = [
        start(bids, tmp_path, "participant", "--nprocs", 1, "--participant-label", *(f"{n:02d}" for n in share))
        for share in shares
    ]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    assert contents(group(bids, tmp_path)) == contents(analysed)
