"""From a clinic's folder to an archive."""

import json
from datetime import UTC, date, datetime

import mne
import numpy as np
import pandas as pd
import pytest

import bids_psyclass
from tests.datasets import (
    EIGHT,
    app,
    clinic_edf,
    contents,
    found_in,
    group,
    people,
    record,
    table,
    validator_errors,
    write_signal,
)

SECRETS = ("okafor", "H4711", "2021-03", "202103", ".03.21", "MAR-2021", "1980-05", "MAY-1980")


def clinic_folder(folder, cohort):
    """EDF, BrainVision and FIF, each with the name and the day in its header."""
    for number, person in enumerate(cohort, 1):
        path, day = folder / f"{number:02} Ada Okafor", date(2021, 3, number)
        if number % 3 == 1:
            clinic_edf(path.with_suffix(".edf"), person.data, day, marks=[(0, "Mrs Okafor sits down")])
        elif number % 3 == 2:
            markers = write_signal(path, person.data, 128, EIGHT, "vhdr").with_suffix(".vmrk")
            added = f"Mk1=New Segment,,1,1,0,{day:%Y%m%d}101500000000\nMk2=Comment,Okafor,9,1,0\n"
            markers.write_text(markers.read_text() + added)
        else:
            raw = mne.io.RawArray(person.data * 1e-6, mne.create_info(list(EIGHT), 128, "eeg"))
            raw.info["subject_info"] = {"last_name": "Okafor", "birthday": date(1980, 5, 6)}
            raw.set_meas_date(datetime(2021, 3, number, tzinfo=UTC)).save(f"{path}_raw.fif")


def review_in(browser, out, target):
    page, problems = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", problems.append)
    page.goto((out / "desc-preproc_overview.html").as_uri())
    assert "depression" not in page.content() and "control" not in page.inner_text("body")
    page.click("text=sub-01_task-rest")
    page.check(".exclude")
    page.fill(".reason", 'fell "asleep"')
    page.click("text=All recordings")
    # As in a browser that gives each file a store of its own.
    page.evaluate("localStorage.clear()")
    page.click("text=sub-02_task-rest")
    for channel in ("C3", "O1", "O1"):
        page.click(f"[data-channel={channel}]")
    box = page.locator(".seconds").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 5.5 / 20, box["y"] + 9)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 7.5 / 20, box["y"] + 9)
    page.mouse.up()
    with page.expect_download() as download:
        page.click("text=Save review.tsv")
    download.value.save_as(target)
    assert problems == []
    return page


def test_the_whole_way(tmp_path, browser, capsys):
    clinic, listed, bids, out, archive = (tmp_path / name for name in ("clinic", "t.csv", "bids", "out", "archive"))
    cohort = people()
    clinic_folder(clinic, cohort)
    before = contents(clinic)
    assert app("--import", clinic, listed) == 0
    facts = pd.DataFrame([person.columns for person in cohort])[["diagnosis", "age", "sex"]]
    rows = pd.read_csv(listed).assign(participant_id=[f"{n:02}" for n in range(1, 13)], surname="Okafor", **facts)
    rows.to_csv(listed, index=False)
    assert app("--import", listed, bids) == 0
    assert contents(clinic) == before and validator_errors(bids) == [] and not found_in(bids, *SECRETS, tmp_path)

    assert app(bids, out, "participant") == 0
    page = review_in(browser, out, tmp_path / "review.tsv")
    stated = {"Authors": ["The clinic"], "License": "CC0", "DatasetDOI": "doi:10.5555/x", "EthicsApprovals": ["Yes"]}
    description = bids / "dataset_description.json"
    description.write_text(json.dumps(json.loads(description.read_text()) | stated))
    capsys.readouterr()
    group(bids, out, "--review", tmp_path / "review.tsv", "--export-archive", archive)
    log = capsys.readouterr().err
    assert "11 of them already processed" in log and "lacks" not in log
    assert record(out)["LeftOut"] == {"excluded in review": 1}
    page.reload()
    page.wait_for_selector("#saving", state="hidden")
    assert page.locator(".decided li").count() == 2

    moved = table(out, "quality").date
    assert moved.nunique() == 12 and (pd.to_datetime(moved).diff().dropna().dt.days == 1).all()
    fingerprint = json.loads(next(out.rglob("sub-03*quality.json")).read_text())["fingerprint"]
    assert validator_errors(archive) == [] and not found_in(archive, *SECRETS, *moved, tmp_path, fingerprint[:40])
    assert json.loads((archive / "dataset_description.json").read_text())["Authors"] == ["The clinic"]

    for results in map(bids_psyclass.load, (out, archive)):
        assert results.table("predictions").participant_id.nunique() == 11
        assert results.table("quality").reason[0] == 'excluded in review: fell "asleep"'
        raw = results.raw("02")
        assert ("BAD_review", 5, 3) in zip(
            *(getattr(raw.annotations, key) for key in ("description", "onset", "duration")), strict=True
        )
        assert raw.get_montage().get_positions()["ch_pos"]["F3"][1] > 0.03 and 1 < raw.get_data().std() * 1e6 < 50
    assert table(out, "quality").interpolated[1] == "C3"
    assert len(results.layout.get(subject="02", meas="wpli", band="alpha")) == 1


def test_an_imported_dataset_gives_the_numbers_of_one_written_directly(tmp_path, bids, analysed):
    rows = pd.read_csv(bids / "participants.tsv", sep="\t")
    rows["file"] = [next(bids.glob(f"{person}/eeg/*.edf")) for person in rows.participant_id]
    rows.to_csv(tmp_path / "table.csv", index=False)
    assert app("--import", tmp_path / "table.csv", tmp_path / "bids") == 0
    out = group(tmp_path / "bids", tmp_path / "out")
    for name, column in (("predictions", "p_depression"), ("metrics", "value"), ("effects", "effect")):
        own, direct = (table(folder, name)[column].to_numpy(float) for folder in (out, analysed))
        assert own == pytest.approx(direct, abs=1e-3, nan_ok=True) and np.nanstd(own) > 0
