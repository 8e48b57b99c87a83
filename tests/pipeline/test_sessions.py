"""Values by session, labels that differ within a participant, and --where."""

import numpy as np
import pandas as pd
import pytest

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.dataset.participants import read_participants
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.dataset.tables import with_thousands
from bids_psyclass.models.networks.base import Network
from bids_psyclass.models.parts import training
from tests.datasets import (
    EIGHT,
    advice,
    app,
    copied,
    group,
    metric,
    people,
    planted,
    record,
    said,
    slow,
    status,
    table,
    text_of,
    with_sessions,
    write_table,
)

QUICK = ("--model", "bandpower", "--markers", "connectivity")


def visits(effect):
    """Each of 24 participants has a rhythm of their own. Patients are off medication in either session."""
    for i, person in enumerate(people(12, duration_s=1)):
        for session in (1, 2):
            seed, off = 2 * i + session, i % 2 and session == 1 + i // 2 % 2
            data = planted(seed, [i % 8, (i // 8 + i + 1) % 8], 13 + i, 25, channels=EIGHT, duration_s=10).data
            data += (
                effect
                * off
                * (
                    planted(seed, [0, 1], 6, 10, channels=EIGHT, duration_s=10).data
                    - planted(seed, [], channels=EIGHT, duration_s=10).data
                )
            )
            columns = {"medication": ("off" if off else "on") if i % 2 else "n/a", "age": 20 + i + session}
            yield (
                person,
                session,
                data,
                columns | {"acq_time": f"2020-0{session}-{i + 1:02d}T10:00:00", "luck": i * 7 % 24 + session / 10},
            )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("sessions")
    return with_sessions(root / "clinic", list(visits(2))), root / "out"


def test_a_label_by_session_is_scored_in_pairs(study):
    out = group(*study, *QUICK, "--label-column", "medication", "--permutations", 39, "--analysis", "med")
    rows = table(out, "predictions", "med")
    assert len(rows) == 24 and set(rows.groupby("person").fold.nunique()) == {1}
    assert rows.query("participant_id == 'sub-04'").set_index("session").diagnosis.to_dict() == {1: "on", 2: "off"}
    assert [metric(out, name, "med").value for name in ("n_people", "n_paired", "ranked_rightly")] == [12, 12, 1]
    assert metric(out, "permutation_p", "med").value <= 0.05 and 0.5 < metric(out, "ranked_rightly", "med").ci_low < 0.8
    assert (
        "in 12 participants" in said(out, "med")[1]
        and "ranked the states correctly in 100% of 12" in said(out, "med")[1]
    )
    assert "recorded before" not in text_of(out, "med") and "averaged into one" not in text_of(out, "med")
    assert "order of a participant" not in text_of(out, "med") and "In the held-out group" not in text_of(out, "med")


def test_the_session_is_a_label_and_its_order_is_told(study):
    out = group(*study, *QUICK, "--label-entity", "session", "--holdout", 0.25, "--analysis", "ses")
    rows = table(out, "predictions", "ses")
    assert said(out, "ses")[0] == "chance" and status(out, "confound:order", "ses") == "warn"
    assert set(rows.groupby("person").fold.nunique()) == {1} and record(out, "ses")["HeldOut"] == 6
    held = metric(out, analysis="ses", scope="holdout").value
    assert f"group of 6 it reached {held:.0%}" in text_of(out, "ses")


@pytest.mark.parametrize("timed", [True, slow(False)])
def test_the_order_within_a_day_is_read_from_the_scans_or_called_unchecked(tmp_path, timed):
    first, second = (people(8, [kind], duration_s=8, effect=4) for kind in ("control", "depression"))
    states = [
        (old, state, own.data, {})
        for old, new in zip(first, second, strict=True)
        for state, own in (("off", old), ("on", new))
    ]
    bids = with_sessions(tmp_path / "bids", states)
    for path in bids.glob("sub-*/ses-*/eeg/*.edf"):
        time = ("T09:00:00" if "ses-off" in path.name else "T09:20:00") if timed else ""
        scans = path.parents[1] / f"{path.name.partition('_task')[0]}_scans.tsv"
        write_table(scans, ("filename", "acq_time"), (f"eeg/{path.name}", f"2020-03-04{time}"))
    out = group(bids, tmp_path / "out", *QUICK, "--label-entity", "session", "--export-summary", tmp_path / "summary")
    headline = said(out)[1]
    assert ("off was nearly always recorded before on" in headline, "other order" in advice(out)) == (timed, timed)
    assert ("order of a participant's recordings is unchecked" in headline) != timed
    assert ("may reflect time or habituation" in (tmp_path / "summary/summary.json").read_text()) == timed


@pytest.mark.parametrize("cv", ["kfold", "leave-one-out"])
def test_a_fingerprint_does_not_reach_across_a_split(study, monkeypatch, cv):
    """A participant's two scores are all but equal, so a model that saw one session would know the other."""
    options = (*QUICK, "--target", "luck", "--cv", cv, "--overwrite", "--analysis")
    assert metric(group(*study, *options, "luck"), "r2", "luck").value < 0.1
    monkeypatch.setattr("bids_psyclass.cohort.units.Cohort.persons", property(lambda self: np.arange(len(self.units))))
    assert metric(group(*study, *options, "leaky"), "r2", "leaky").value > 0.2


def test_inner_folds_and_early_stopping_keep_a_person_together(study, tmp_path, monkeypatch):
    sizes, learn, aside = [], Network.learn, training.set_aside

    def learning(self, inputs, *others, **more):
        sizes.extend(np.unique(inputs.persons, return_counts=True)[1])
        learn(self, inputs, *others, **more)

    def setting_aside(labels, share, rng, persons):
        fitting, checking = aside(labels, share, rng, persons)
        assert not share or (len(checking) and not set(persons[fitting]) & set(persons[checking]))
        return fitting, checking

    monkeypatch.setattr(Network, "learn", learning)
    monkeypatch.setattr(training, "set_aside", setting_aside)
    (tmp_path / "c.toml").write_text("folds = 2\nembedding = 'pca'\n[models.sparnet]\nepochs = 1\nvalidation = 0.3")
    group(
        *study, "--model", "sparnet", "--label-entity", "session", "--config", tmp_path / "c.toml", "--analysis", "net"
    )
    assert set(sizes) == {2}


def test_a_split_through_a_person_is_refused():
    fold = type("Fold", (), {"train": np.array([0]), "test": np.array([1])})
    with pytest.raises(ValueError, match="both sides"):
        Candidate("", "", None, None, None, None, np.array([0, 0])).fit(fold, None, None)


def test_averaged_sessions_are_said_and_scored_apart(study):
    out = group(*study, *QUICK, "--analysis", "mean")
    assert "averaged into one prediction for 24 participants" in text_of(out, "mean") and "Retest" in text_of(
        out, "mean"
    )
    assert set(table(out, "predictions", "mean").session) == {"1|2"} and len(table(out, "sessions", "mean")) == 48
    logits = table(out, "sessions", "mean").pivot(index="person", columns="session", values="p_control")
    assert (logits[1] != logits[2]).all() and metric(out, "n_retested", "mean").value == 24
    assert table(out, "cohort", "mean").query("variable == 'age'")["mean"].tolist() == [32.5, 33.5]


@pytest.mark.parametrize(
    "rules",
    [("diagnosis==control&session==1", "medication==off"), ("medication==n/a & session_id~*1", "medication!~on")],
)
def test_where_chooses_each_persons_session(study, tmp_path, rules):
    out = group(study[0], tmp_path, *QUICK, "--where", *rules)
    rows = table(out, "predictions").set_index("participant_id")
    assert len(rows) == 24 and rows.session[["sub-01", "sub-02", "sub-04"]].tolist() == [1, 1, 2]
    assert len(list(out.glob("sub-*/ses-*"))) == 24 and "leaves out 24 recordings" in text_of(out)
    assert table(out, "quality").query("participant_id == 'sub-04'").date.item() == "2020-02-04"
    assert app(study[0], tmp_path / "job", "participant", "--participant-label", "01", "--where", "medication==on") == 0


@pytest.mark.parametrize("place", ["participants.tsv", "phenotype/state.tsv", "labels.csv", "sessions.tsv"])
def test_any_table_may_have_a_row_a_session(study, tmp_path, capsys, place):
    bids = copied(study[0], tmp_path / "bids")
    rows = [(f"sub-{n:02d}", f"0{session}", "ab"[(n + session) % 2]) for n in range(1, 9) for session in (1, 2)]
    write_table(bids / place, ("participant_id", "Session_ID", "state"), *rows[:-1])
    options = ("--labels", bids / place) if "labels" in place else ()
    out = group(bids, tmp_path / "out", *QUICK, "--label-column", "state", "--where", "participant_id~sub-0*", *options)
    found = table(out, "predictions").set_index(["participant_id", "session"]).diagnosis.to_dict()
    assert found == {(person, int(session)): state for person, session, state in rows[:-1]}
    assert "while the participant's others are used: no diagnosis" in text_of(out)


def test_a_pooled_folder_brings_its_sessions(study, bids, tmp_path):
    assert app(study[0], tmp_path / "site", "participant") == 0
    options = ("--pool", tmp_path / "site", "--label-rule", "off:medication==off", "on:medication==on")
    other = with_sessions(tmp_path / "other", [(people(1)[0], 1, people(1)[0].data, {"medication": "on"})])
    rows = table(group(other, tmp_path / "out", *QUICK, *options), "predictions")
    assert rows.query("dataset == 'clinic'").diagnosis.value_counts().to_dict() == {"on": 12, "off": 12}
    assert pd.read_csv(tmp_path / "site/sub-04/sub-04_sessions.tsv", sep="\t").medication.tolist() == ["on", "off"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--where", "medication==of"), "--where medication==of fits nobody (medication holds off, on)"),
        (("--where", "medication!~x*"), "names a value that nobody has"),
        (("--where", "medication"), "--where cannot read"),
        (("--label-entity", "task"), "as in --task rest arithmetic"),
        (("--label-entity", "run", "--label-rule", "old:age>30"), "both define the classes"),
        (("--label-column", "luck"), "Predict it with --target"),
        (("--target", "medication"), "For classes, use --label-column"),
        (("--target", "luck", "--prevalence", 0.1), "--prevalence is for classes"),
        (("--site-column", "session", "--cv", "site", "--label-entity", "session"), "--cv site cannot"),
    ],
)
def test_what_cannot_be_asked_is_explained(study, tmp_path, capsys, options, message):
    assert app(study[0], tmp_path, "group", "--dry-run", *options) in (64, 65)
    assert message in capsys.readouterr().err


def two_visits(root, columns, effect=lambda i, session: False):
    """Twenty participants. `columns` and `effect` take a participant's number and a session."""
    return with_sessions(
        root,
        [
            (
                person,
                n,
                planted(2 * i + n, [0, 1], 6, 10 * effect(i, n), channels=EIGHT, duration_s=8).data,
                columns(i, n),
            )
            for i, person in enumerate(people(10, duration_s=1))
            for n in (1, 2)
        ],
    )


def test_what_only_a_second_session_has_is_audited(tmp_path):
    def moved(i, n):
        return bool(i % 2 and n == 2)

    def columns(i, n):
        return {
            "site": "AB"[moved(i, n)],
            "med": "yes" if moved(i, n) else "no",
            "age": 999 if (i, n) == (1, 2) else 40,
        }

    out = group(two_visits(tmp_path / "bids", columns, moved), tmp_path / "out", *QUICK, "--covariates", "med")
    assert said(out)[0] == "confounded" and status(out, "confound:site") == status(out, "confound:med") == "warn"
    assert table(out, "cohort").query("variable == 'age'")["mean"].tolist() == [40, 40]
    assert "An age of 999 is taken as missing" in text_of(out)


@pytest.mark.slow
def test_an_order_within_one_day_is_told_for_states_and_scores(tmp_path):
    def columns(i, n):
        mixed = n + i // 2
        return {"acq_time": f"2020-01-{i + 1:02d}T{4 + 5 * n}:00", "med": n, "BDI": i - 9 * n, "mood": i + mixed % 2}

    bids, out = two_visits(tmp_path / "bids", columns), tmp_path / "out"
    for flag, column, words in (
        ("--label-column", "med", "1 was nearly always recorded before 2"),
        ("--target", "BDI", "The higher BDI was nearly always recorded before the lower"),
    ):
        assert words in text_of(group(bids, out, *QUICK, flag, column, "--analysis", column), column)
    assert "recorded before" not in text_of(group(bids, out, *QUICK, "--target", "mood"))


@pytest.mark.parametrize("rule", ["session_id!=02", "session_id==1", "session==ses-01"])
def test_a_rule_takes_any_spelling_of_a_session(study, tmp_path, capsys, rule):
    bids = copied(study[0], tmp_path / "bids")
    listed = pd.read_csv(bids / "participants.tsv", sep="\t").assign(session_id="ses-1")
    listed.to_csv(bids / "participants.tsv", sep="\t", index=False)
    assert app(bids, tmp_path / "out", "group", "--dry-run", "--where", rule) == 0
    assert "leaves out 24 recordings" in "".join(capsys.readouterr())


def test_values_as_long_tables_have_them(tmp_path):
    write_table(
        tmp_path / "participants.tsv",
        ("participant_id", "session_id", "sex", "BDI", "dose", "acq_time"),
        ("sub-01", "ses1", "F", 20, "400", "2020-01-01"),
        ("sub-01", "ses2", "", "", "1,200", "01/02/2020"),
        ("sub-02", "V1", "M", 5, "650", "2020-01-01"),
    )
    stems = [f"sub-0{n}/ses-0{s}/eeg/sub-0{n}_ses-0{s}_task-rest" for n, s in ((1, 1), (1, 2), (2, 1))]
    found = by_recording(read_participants(tmp_path, ["sub-01", "sub-02"]), stems)
    cells = [list(found.table.column(name)) for name in ("sex", "BDI", "dose")]
    assert cells == [["F", "F", "M"], ["20", None, None], ["400", "1200", None]]
    notes = " ".join(found.notes)
    assert all(words in notes for words in ("1 recorded session (sub-02 ses-01)", "names V1", "01/02/2020", "1,200"))
    assert not with_thousands(["1,200", "2", "0.8"]) and not with_thousands(["1,200", "400", "650,5"])
