import re

import numpy as np
import pytest

import bids_psyclass
from bids_psyclass.derivatives.recording import Derivative
from bids_psyclass.simulate.cohort import write_dataset
from tests import raw_files
from tests.datasets import STEM, app, copied, eeg, group, people, record, single, status, table, text_of, write_table

HEAD = ("recording", "action", "channel", "onset", "duration", "reason")


def reviewed(root, *rows, code=0):
    assert app(root / "bids", root / "out", "participant", "--review", write_table(root / "r.tsv", HEAD, *rows)) == code
    return Derivative(root / "out", STEM, "preproc").quality()


@pytest.fixture
def faulty(tmp_path):
    """One recording with a noisy channel, a flat one, one that is marked bad, and a burst at 12 s."""
    signal = eeg()
    noisy, flat, burst = signal.montage.indices(["C3", "P4", "F3"])
    signal.data[noisy] += 150 * np.random.default_rng(0).standard_normal(2560)
    signal.data[flat] = 0
    signal.data[burst, 12 * 128 : 13 * 128] += 900 * np.sin(np.arange(128) / 4)
    single(tmp_path / "bids", signal.data)
    marks = [(name, "EEG", "bad" if name == "O1" else "good") for name in signal.montage.names]
    write_table(raw_files.beside(tmp_path / "bids", "channels.tsv"), ("name", "type", "status"), *marks)
    return tmp_path


def test_decisions_overrule_the_cleaning_last_and_can_be_undone(faulty):
    assert set(reviewed(faulty).interpolated) == {"C3", "P4", "O1"}
    quality = reviewed(faulty, ("01", "good channel", "c3, O1, P4"), ("sub-01_task-rest_eeg.edf", "bad_channel", "T3"))
    assert quality.interpolated == {"T7": "marked in review", "P4": "flat"} and "clears them (P4)" in quality.notes[-1]
    assert app(faulty / "bids", faulty / "out", "participant", "--desc", "other") == 0
    assert Derivative(faulty / "out", STEM, "other").quality().interpolated == quality.interpolated
    assert reviewed(faulty, ("others", "as_before")).interpolated == quality.interpolated
    assert set(reviewed(faulty, ("sub-01", "none"), ("others", "as_before")).interpolated) == {"C3", "P4", "O1"}
    plain = reviewed(faulty).rejected_share
    assert reviewed(faulty, ("01", "bad_span", "", 2, 4)).rejected_share == pytest.approx(plain + 0.2, abs=0.06)
    assert reviewed(faulty).rejected_share == plain


def test_the_page_shows_the_burst_and_the_bad_channel(faulty):
    reviewed(faulty)
    names = Derivative(faulty / "out", STEM, "preproc")
    views, (noisy, burst) = names.views(), names.montage().indices(["C3", "F3"])
    assert views["ranges"][burst].argmax() == 12 and np.median(views["ranges"], axis=1).argmax() == noisy
    assert 10 <= views["starts_s"][0] <= 12 and not 10 <= views["starts_s"][-1] <= 12
    page = (faulty / "out/sub-01.html").read_text()
    assert 'class="trace before"' in page and "What ICA removed" not in page and len(page) < 250_000


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("sub-1", "exclude"), "no recording"),
        (("sub-01_task-other", "exclude"), "no recording"),
        (("01", "exlude"), "Did you mean exclude"),
        (("01", "bad_channel", "X9"), "names the channel X9"),
        (("01", "bad_span", "", 2560, 128), "in seconds"),
        (("01", "bad_span", "C3", 1, 2), "do not fit"),
        (("01", "exclude", "", 1, 2), "do not fit"),
    ],
)
def test_a_slip_in_the_table_stops_the_run_before_any_work(faulty, capsys, row, words):
    reviewed(faulty, row, code=65)
    assert words in capsys.readouterr().err and not (faulty / "out").exists()
    assert app(faulty / "bids", faulty / "out", "participant", "--review", faulty / "r.tsv", "--dry-run") == 65


def test_outliers_come_first_and_every_exclusion_is_accounted_for(tmp_path):
    cohort = people(7)
    cohort[4].data[2, 128:1100] *= np.where(np.arange(972) % 256 < 128, 30, 1)
    cohort[4].data[5, 1400:2100] *= np.where(np.arange(700) % 256 < 128, 30, 1)
    bids, out = write_dataset(tmp_path / "bids", cohort), tmp_path / "out"
    single(bids, cohort[8].data[:, :1152], names=cohort[8].channels, stem="sub-09/eeg/sub-09_task-rest")
    single(bids, eeg(cohort[0].channels).data, names=cohort[0].channels, stem="sub-02/eeg/sub-02_task-rest_run-2")
    review = write_table(
        tmp_path / "r.tsv", HEAD, ("sub-02_run-2", "exclude"), ("03", "exclude", "", "", "", "=asleep")
    )
    assert app(bids, out, "participant", "--min-duration", 9.5, "--max-rejected", 0.25, "--review", review) == 0
    overview = (out / "desc-preproc_overview.html").read_text()
    assert set(re.findall(r'href="(sub-..)', overview)[:2]) == {"sub-05", "sub-09"}
    assert "0 skipped, 2 outliers, 4 excluded" in overview

    group(bids, out)
    kinds = ("in review", "by --min-duration", "by --max-rejected")
    assert record(out)["LeftOut"] == {f"excluded {kind}": 1 for kind in kinds}
    details = list(table(out, "audit").query("check == 'excluded'").detail)
    assert len(details) == 4 and "another recording" in details[0] and details[1].endswith("review: =asleep.")
    for words in ("theirs that are excluded 1", "under 9.5 s of clean signal or over 25% rejected", "A manual review"):
        assert words in text_of(out)
    assert app(out, tmp_path / "centre", "group") == 0
    assert record(tmp_path / "centre")["LeftOut"] == record(out)["LeftOut"]


def test_pages_follow_the_review_under_every_label_and_no_single_analysis(bids, tmp_path):
    out = tmp_path / "out"

    def excluded():
        counts = {page.stem: page.read_text().count("recording is excluded") for page in out.glob("sub-*.html")}
        return {name: n for name, n in counts.items() if n}

    for label, more in (("03", ()), ("03", ("--desc", "b", "--h-freq", 40)), ("05", ())):
        review = write_table(tmp_path / "r.tsv", HEAD, (label, "exclude"))
        assert app(bids, out, "participant", "--participant-label", "03", "05", "--review", review, *more) == 0
    assert excluded() == {"sub-05": 2}
    app(bids, out, "group", "--min-duration", 99, "--model", "none")
    assert excluded() == {"sub-05": 2}


def test_without_a_review_nothing_speaks_of_one(analysed):
    assert not {"review", "excluded"} & set(table(analysed, "audit").check)
    assert "review" not in text_of(analysed) and "excluded" not in text_of(analysed)
    assert "0 outliers" in (analysed / "desc-preproc_overview.html").read_text()


@pytest.mark.slow
def test_the_audit_warns_if_one_class_is_reviewed_more(bids, analysed, tmp_path):
    rows = bids_psyclass.load(analysed).table("participants").query("diagnosis == 'depression'").participant_id
    review = write_table(tmp_path / "r.tsv", HEAD, *((person, "bad_channel", "C3") for person in rows))
    assert status(group(bids, copied(analysed, tmp_path / "out"), "--review", review), "review") == "warn"


def test_pages_neither_lose_a_waiting_decision_nor_bring_back_an_old_one(bids, tmp_path, browser):
    out, page = tmp_path / "out", browser.new_context(offline=True).new_page()

    def run(*more):
        assert app(bids, out, "participant", "--participant-label", "01", "02", *more) == 0

    def saved(person, channel, name):
        page.goto((out / f"sub-{person}.html").as_uri())
        page.click(f"[data-channel={channel}]")
        with page.expect_download() as download:
            page.click("text=Save review.tsv")
        download.value.save_as(tmp_path / name)
        return set(re.findall(r"sub-(..)\S+\tbad_channel\t(..)", (tmp_path / name).read_text()))

    run()
    saved("01", "O1", "first.tsv"), saved("01", "F3", "second.tsv")
    run("--review", tmp_path / "first.tsv")
    assert saved("02", "C3", "third.tsv") == {("01", "O1"), ("01", "F3"), ("02", "C3")}
    run("--review", write_table(tmp_path / "own.tsv", HEAD, ("01", "bad_channel", "P4")))
    assert saved("02", "C4", "fourth.tsv") == {("01", "P4"), ("02", "C3"), ("02", "C4")}
