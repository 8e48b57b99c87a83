"""What a saved model gives back about its training participants, and what its card says of that."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

import bids_psyclass
from bids_psyclass.analysis import cross_validation
from bids_psyclass.models.storage import load_model
from bids_psyclass.report.card import model_card
from bids_psyclass.reuse import disclosure
from bids_psyclass.simulate.cohort import Site, write_dataset
from tests.datasets import ROOT, advice, app, group, people, table, with_columns, with_sessions

QUICK = ("--markers", "none", "--embedding", "pca", "--folds", 2)
SENTENCES = {
    "personal": "This folder is personal data.",
    "conditions": "It is safe to publish only if the recordings and labels",
    "versions": "Two versions of a model show who withdrew",
    "restricted": "Otherwise do not publish it.",
    "candidate": "Otherwise it is a candidate for release",
    "simulated": "It is safe to publish, since all its training data were simulated",
    "unless": "unless your code or the weights that it started from",
    "memorises": "It shows memorisation",
    "uncertain": "The participants are too few to rule out",
    "small_site": "the mean of a site with fewer than 20",
    "norm": "Its norm holds single controls' ages",
    "own_code": "no test of its answers shows what its code has stored",
    "fine_tuned": "what the model before fine-tuning held",
    "sampled": "measured on a part of the training participants",
    "by_site": "Whole sites were left out",
}
REAL = {"personal", "conditions", "versions"}


def as_real(root):
    """Take the mark of a simulation off a dataset."""
    path = root / "dataset_description.json"
    path.write_text(json.dumps({"Name": root.name, "BIDSVersion": "1.11.0"}))
    return root


def folder(out, model, analysis="main"):
    return out / "models" / analysis / model


def card(model_folder):
    return " ".join((model_folder / "README.md").read_text().split())


def said(text):
    return {name for name, sentence in SENTENCES.items() if sentence in " ".join(text.split())}


def applied(bids, out, model_folder):
    """Apply a model to each recording, and join its answers to the table of participants."""
    assert app(bids, out, "participant", "--apply-model", model_folder) == 0
    label = model_folder.name + load_model(model_folder).record.weights_sha256[:6]
    rows = pd.concat(pd.read_csv(path, sep="\t") for path in out.glob(f"sub-*/eeg/*model-{label}_predictions.tsv"))
    return rows.merge(pd.read_csv(bids / "participants.tsv", sep="\t"), on="participant_id")


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """Analyse 24 participants of two sites, whose diagnoses and scores have nothing to do with their EEG."""
    root, rng = tmp_path_factory.mktemp("noise"), np.random.default_rng(0)
    cohort = people(sites=[Site("north", 128), Site("south", 128)], effect=0, duration_s=16)
    bids = as_real(write_dataset(root / "bids", [with_columns(own, bdi=int(rng.integers(40))) for own in cohort]))
    models = ("--model", "ensemble", "portable", "sparnet", "--max-epochs", 1)
    return bids, group(bids, root / "out", *QUICK, *models, "--confounds", "age", "--holdout", 0.2)


@pytest.mark.parametrize("model", ["ensemble", "portable", "sparnet"])
def test_the_card_counts_what_the_applied_model_returns(noise, model):
    bids, out = noise
    rows, unseen = applied(bids, out, folder(out, model)), table(out, "predictions").query("model == @model")
    assert len(rows) == len(unseen) == 24
    text = card(folder(out, model))
    assert (
        f"24 training participants, it returns {(rows.predicted == rows.diagnosis).sum()} of their 24 diagnoses" in text
    )
    assert f"{(unseen.predicted == unseen.diagnosis).sum()} of 24 were correctly classified" in text


def test_the_default_model_returns_random_diagnoses_and_its_card_says_so(noise):
    saved = load_model(folder(noise[1], "ensemble"))
    found = saved.record.disclosure
    assert found.in_sample.correct == 24 and found.out_of_fold.correct < 18 and found.membership_auc[0] > 0.9
    assert load_model(folder(noise[1], "portable")).record.disclosure.membership_auc[0] < 0.8
    assert said(card(saved.folder)) == REAL | {"restricted", "memorises", "small_site"}
    assert f"| All | {found.membership_auc[0]:.2f} | {found.membership_auc[1]:.2f} to" in card(saved.folder)
    assert "no diagnosis" not in card(saved.folder) and "and with which diagnosis" in card(saved.folder)


def test_the_card_of_a_score_gives_what_the_applied_model_returns(noise):
    bids, out = noise
    options = "--model", "forest", "--target", "bdi", "--cv", "site", "--harmonize", "none", "--analysis", "score"
    model = folder(group(bids, out, *QUICK, *options), "forest", "score")
    rows = applied(bids, out, model)
    r, error = rows.predicted.corr(rows.bdi), (rows.predicted - rows.bdi).abs().mean()
    assert r > 0.99 and f"their bdi with a correlation of {r:.2f} and a mean absolute error of {error:.2f}" in card(
        model
    )
    assert said(card(model)) == REAL | {"restricted", "memorises", "by_site"}
    assert "whether their score was high" in card(model) and "with which diagnosis" not in card(model)


def test_a_large_cohort_is_sampled_by_class(noise, monkeypatch):
    monkeypatch.setattr(cross_validation, "IN_SAMPLE_A_CLASS", 5)
    options = "--markers", "spectral", "--model", "forest", "--normative", "--analysis", "sampled"
    model = folder(group(*noise, *QUICK[2:], *options), "forest", "sampled")
    assert "10 training participants, it returns 10 of their 10 diagnoses" in card(model)
    assert said(card(model)) == REAL | {"restricted", "memorises", "small_site", "sampled", "norm"}


def test_simulated_data_do_not_clear_a_model_that_also_knows_real_participants(noise, bids, analysed, tmp_path):
    assert said(card(folder(analysed, "ensemble"))) == {"simulated"}
    group(bids, tmp_path, *QUICK, "--model", "portable", "--pool", noise[1], "--analysis", "pooled")
    assert said(card(folder(tmp_path, "portable", "pooled"))) >= REAL | {"restricted"}
    others = write_dataset(tmp_path / "others", people(n_each=3, duration_s=16, seed=5))
    tuning = "--apply-model", folder(noise[1], "sparnet"), "--fine-tune", "--max-epochs", 1
    tuned = card(folder(group(others, tmp_path / "tuned", *QUICK, *tuning), "sparnet-tuned"))
    assert said(tuned) >= REAL | {"restricted", "fine_tuned"} and "of their 6 diagnoses" in tuned


def test_an_own_estimator_is_measured_and_never_a_candidate(noise):
    options = {"folds": 2, "markers": ["spectral"], "embedding": "pca", "nprocs": 1, "skip_bids_validator": True}
    bids_psyclass.run(*noise, "group", model=[KNeighborsClassifier(1)], analysis="own", **options)
    saved = load_model(folder(noise[1], "KNeighborsClassifier", "own"))
    assert "it returns 24 of their 24 diagnoses" in card(saved.folder) and "nearest neighbours" in card(saved.folder)
    assert said(card(saved.folder)) >= {"restricted", "own_code"}
    simulated = replace(saved.record, disclosure=replace(saved.record.disclosure, simulated=True))
    assert said(model_card(simulated)) == {"simulated", "unless"}


def test_a_participant_in_two_states_counts_once(tmp_path):
    cohort = people(duration_s=16)
    visits = [
        (own, name, cohort[6 * i + j].data, {}) for j, own in enumerate(cohort[:6]) for i, name in enumerate("ab")
    ]
    bids = as_real(with_sessions(tmp_path / "bids", visits))
    out = group(bids, tmp_path / "out", *QUICK, "--model", "forest", "--label-entity", "session")
    assert "6 training participants, it returns 12 of their 12 labels" in card(folder(out, "forest"))


@pytest.mark.parametrize(
    ("aucs", "expected"),
    [
        ([(0.52, 0.47, 0.57), (0.5, 0.41, 0.59)], {"candidate"}),
        ([(0.52, 0.47, 0.57), (0.5, 0.3, 0.7)], {"restricted", "uncertain"}),
        ([(0.52, 0.47, 0.57), (0.65, 0.55, 0.74)], {"restricted", "memorises"}),
    ],
)
def test_only_a_low_upper_limit_in_every_class_makes_a_candidate(noise, monkeypatch, request, aucs, expected):
    given = iter([*aucs, aucs[0]])
    monkeypatch.setattr(disclosure, "membership_auc", lambda *_: next(given))
    name = f"limit{request.node.callspec.indices['aucs']}"
    out = group(*noise, *QUICK, "--model", "portable", "--harmonize", "none", "--analysis", name)
    assert said(card(folder(out, "portable", name))) == REAL | expected


def test_advice_to_try_a_model_elsewhere_says_that_it_is_personal_data(tmp_path):
    bids = as_real(write_dataset(tmp_path / "bids", people(n_each=12, duration_s=16, effect=3)))
    out = group(bids, tmp_path / "out", *QUICK, "--model", "bandpower")
    assert "It is personal data, so read its card before you send it." in advice(out)


def test_models_of_earlier_releases_load_without_a_measurement(study_0_2):
    records = [*study_0_2.rglob("model.json"), *(ROOT / "tests" / "format_1").rglob("model.json")]
    assert len(records) > 2 and {load_model(path.parent).record.disclosure for path in records} == {None}
