"""Random sequences of what happens to a study. The test knows the program only through its commands and files."""

import os
import shutil
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from tests.datasets import app, found_in, write_table
from tests.folders import (
    analysed,
    clinic,
    cohort,
    imported,
    is_marked,
    killed,
    load_warnings,
    set_cell,
    set_keys,
    tsv,
    write_recording,
)

PEOPLE = Path("bids/participants.tsv")
ANALYSES = ("main", "pilot")
numbers = st.integers(0, 999)
#: Most commands run to their end.
kills = st.sampled_from([None] * 12 + [0, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89])


def pick(items, number):
    items = sorted(items)
    return items[number % len(items)] if items else None


def inputs():
    """Read the diagnosis and the samples of each participant with a recording."""
    diagnoses = tsv(PEOPLE).diagnosis
    headers = Path("bids").glob("sub-*/eeg/*.vhdr")
    return {path.parts[1]: (diagnoses.get(path.parts[1]), path.with_suffix(".eeg").read_bytes()) for path in headers}


class Study(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.start, self.folder = Path.cwd(), tempfile.mkdtemp()
        os.chdir(self.folder)
        self.edits, self.files, self.count = set(), set(), 0
        self.computed_from = {}

    def teardown(self):
        os.chdir(self.start)
        shutil.rmtree(self.folder)

    @initialize()
    def begin(self):
        rows = clinic(10)
        self.rows, self.waiting = rows[:8], rows[8:]
        self.samples = {row["file"]: own.data for row, own in zip(rows, cohort(), strict=False)}
        self.import_table(None)
        self.run("pilot", ("--export-archive", "archive"), None)

    def token(self):
        self.count += 1
        return f"mine{self.count:03}x"

    def edited(self, token):
        self.edits.add(token)
        return token

    # The commands

    @rule(kill=kills)
    def import_table(self, kill):
        if kill is not None:
            killed(lambda: imported(self.rows), kill)
            return
        code = imported(self.rows)
        assert code in (0, 64)
        if code == 0:
            assert set(inputs()) == {f"sub-{row['participant_id']}" for row in self.rows}
            for row in self.rows:
                (header,) = Path("bids").glob(f"sub-{row['participant_id']}/eeg/*.vhdr")
                found = mne.io.read_raw(header, verbose="error").get_data() * 1e6
                assert np.abs(found - self.samples[row["file"]]).max() < 0.1

    @rule(
        name=st.sampled_from([*ANALYSES, None]),
        export=st.sampled_from([(), ("--export-archive", "archive"), ("--export-summary", "summary")]),
        kill=kills,
    )
    def run(self, name, export, kill):
        def command():
            return analysed(name, *export) if name else app("bids", "out", "participant", "--export-archive", "archive")

        record = Path(f"out/group/desc-{name}_analysis.json")
        before = record.read_bytes() if record.exists() else None
        code = command() if kill is None else killed(command, kill) * 137 or None
        assert code in (None, 0, 64, 65, 137)
        if name and record.exists() and (code == 0 or record.read_bytes() != before):
            self.computed_from[name] = inputs()
        if code == 0:
            assert not name or (not is_marked(name) and load_warnings(name) == [])
            assert all(map(is_marked, self.stale()))
            held = {path.stem for path in Path("out").glob("sub-*.html")}
            held |= {path.parts[1] for path in Path("out").glob("sub-*/eeg/*_csd.npz")}
            # Those who are still listed may be in another batch.
            assert held - set(inputs()) <= set(tsv(PEOPLE).index)
        if code == 0 and (not name or "archive" in export):
            assert set(tsv("archive/participants.tsv").index) == set(inputs())
            assert {path.parts[1] for path in Path("archive").glob("sub-*/eeg/*.edf")} <= set(inputs())
            assert not [own for own in self.stale() if Path(f"archive/group/desc-{own}_analysis.json").exists()]

    # What the user does to the clinic's files

    @rule(number=numbers, other=numbers)
    def correct_an_id(self, number, other):
        row, partner = self.rows[number % len(self.rows)], self.rows[other % len(self.rows)]
        if other % 3:
            row["participant_id"] = f"n{self.token()[4:7]}"
        else:
            row["participant_id"], partner["participant_id"] = partner["participant_id"], row["participant_id"]

    @rule(number=numbers, in_dataset=st.booleans())
    def correct_a_diagnosis(self, number, in_dataset):
        row = self.rows[number % len(self.rows)]
        other = "control" if row["diagnosis"] != "control" else "depression"
        if in_dataset:
            set_cell(PEOPLE, f"sub-{row['participant_id']}", "diagnosis", other)
        else:
            row["diagnosis"] = other

    @rule(number=numbers)
    def change_a_sample(self, number):
        file = self.rows[number % len(self.rows)]["file"]
        self.samples[file] = self.samples[file].copy()
        self.samples[file][0, number] += 5
        write_recording(int(file.stem), self.samples[file])

    @rule()
    def enrol(self):
        self.rows, self.waiting = self.rows + self.waiting[:1], self.waiting[1:]

    @rule(number=numbers)
    def withdraw(self, number):
        """The user first finishes any import, so as to know which folder to delete."""
        if len(self.rows) > 6 and imported(self.rows) == 0:
            self.nothing_of_the_users_is_lost()
            participant = f"sub-{self.rows.pop(number % len(self.rows))['participant_id']}"
            in_dataset = {token for token in self.edits if found_in(Path("bids"), token)}
            shutil.rmtree(f"bids/{participant}")
            tsv(PEOPLE).drop(participant).to_csv(PEOPLE, sep="\t")
            # What the user has just deleted may rightly leave the output's copies too.
            self.edits -= {token for token in in_dataset if not found_in(Path("bids"), token)}
            self.files = set(filter(Path.exists, self.files))

    # What the user does to our folders

    @rule(
        root=st.sampled_from(["bids", "out", "archive", "summary"]),
        number=numbers,
        ending=st.sampled_from(["", ".tsv"]),
    )
    def add_a_file(self, root, number, ending):
        folders = [path for path in Path(root).glob("**") if "code" not in path.parts and "/." not in str(path)]
        if folder := pick(folders, number):
            self.files.add(write_table(folder / f"{self.token()}{ending}", ["mine"]))

    @rule(number=numbers, is_row=st.booleans())
    def edit_a_table(self, number, is_row):
        path = pick([PEOPLE] * 4 + list(Path("bids").glob("sub-*/*_scans.tsv")), number)
        token = self.edited(self.token())
        set_cell(path, f"sub-{token}" if is_row else pick(tsv(path).index, number), f"column{self.count}", token)

    @rule(number=numbers, pattern=st.sampled_from(["bids/sub-*/eeg/*_eeg.json", "[boa]*/dataset_description.json"]))
    def edit_a_sidecar(self, number, pattern):
        if path := pick(Path().glob(pattern), number):
            set_keys(path, **{self.edited(self.token()): 1})

    @rule(
        number=numbers,
        pattern=st.sampled_from(["*/README*", "out/*.html", "[oa]*/group/*.html", "out/sub-*/eeg/*.tsv"]),
    )
    def edit_a_result(self, number, pattern):
        if path := pick(Path().glob(pattern), number):
            path.write_text(f"{path.read_text()}\n{self.edited(self.token())}")

    # What must hold after every step

    def stale(self):
        return [name for name, then in self.computed_from.items() if then != inputs()]

    @invariant()
    def nothing_of_the_users_is_lost(self):
        assert all(path.read_text() == "mine\n" for path in self.files)
        everything = b"".join(path.read_bytes() for path in Path().rglob("*") if path.is_file())
        assert not [token for token in self.edits if token.encode() not in everything]

    @invariant()
    def no_result_is_out_of_date_and_unmarked(self):
        assert all(load_warnings(name) for name in self.stale())


@pytest.mark.slow
def test_nothing_is_lost_and_nothing_is_stale_unmarked():
    """LIFE_EXAMPLES and LIFE_SEED give a longer or another search."""
    options = settings(
        max_examples=int(os.environ.get("LIFE_EXAMPLES", 15)),
        stateful_step_count=30,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(int(os.environ.get("LIFE_SEED", 0)))(Study), settings=options)
