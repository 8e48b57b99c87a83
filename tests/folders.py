"""A small clinic whose study is imported, analysed and exported, and ways to edit its files and to kill a command."""

import json
import os
import signal
import sys
import warnings
from datetime import date
from functools import cache
from pathlib import Path

import pandas as pd

import bids_psyclass
from tests.datasets import app, clinic_edf, people, write_table

FOUR = ("F3", "F4", "O1", "O2")
QUICK = ("--model", "bandpower", "--markers", "none", "--folds", 2, "--connectivity", "coh")


@cache
def cohort(seed=0):
    """Controls and patients in turn."""
    return people(n_each=6, channels=FOUR, duration_s=10, seed=seed)


def write_recording(number, data=None, seed=0):
    data = cohort(seed)[number - 1].data if data is None else data
    return clinic_edf(Path(f"clinic/{number}.edf"), data, date(2021, 3, number), FOUR)


def clinic(n, seed=0, **columns):
    """Write recordings into the working directory, and return their rows."""
    return [
        {"file": write_recording(number, seed=seed), "participant_id": f"{number:02}"}
        | {"diagnosis": own.columns["diagnosis"], "age": own.columns["age"], **columns}
        for number, own in enumerate(cohort(seed)[:n], 1)
    ]


def write_listing(rows):
    columns = list(dict.fromkeys(name for row in rows for name in row))
    return write_table(Path("table.tsv"), columns, *([row.get(name, "") for name in columns] for row in rows))


def imported(rows, root="bids"):
    """Return the exit code."""
    return app("--import", write_listing(rows), root)


def analysed(name="main", *options, bids="bids", out="out"):
    return app(bids, out, "group", *QUICK, "--analysis", name, *options)


def tsv(path):
    return pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False, index_col=0)


def set_cell(path, row, column, value):
    table = tsv(path)
    table.loc[row, column] = value
    table.fillna("n/a").to_csv(path, sep="\t")


def set_keys(path, **keys):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | keys))


def load_warnings(name="main", out="out"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bids_psyclass.load(out, name)
    return [str(own.message) for own in caught if own.category is UserWarning]


def is_marked(name="main", out="out"):
    return "is out of date" in Path(out, "group", f"desc-{name}_report.html").read_text()


def killed(command, after):
    """Run a command in a child process that gets SIGKILL before it renames or removes one file more than `after`.

    Returns whether the command lasted that long.
    """
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()
    if child:
        return os.WIFSIGNALED(os.waitpid(child, 0)[1])
    left = [after]

    def count(event, arguments):
        # Clearing a scratch folder, which names no folder in its paths, does not count.
        if event in ("os.rename", "os.remove") and "/" in str(arguments[0]):
            left[0] -= 1
            if left[0] < 0:
                os.kill(os.getpid(), signal.SIGKILL)

    try:
        sys.addaudithook(count)
        command()
    finally:
        os._exit(0)
