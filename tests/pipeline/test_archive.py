import json
import shutil

import pandas as pd
import pytest

import bids_psyclass
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.pipeline.archive.scrubbing import Scrubber
from tests.datasets import ROOT, app, contents, copied, dataset, found_in, group, validator_errors


def described(folder, **changes):
    path = folder / "dataset_description.json"
    if changes:
        path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    return json.loads(path.read_text())


@pytest.mark.slow
def test_an_archive_says_what_it_lacks_and_keeps_the_licence(bids, tmp_path, capsys):
    bids, out, archive = copied(bids, tmp_path / "bids"), tmp_path / "out", tmp_path / "archive"
    rows = pd.read_csv(bids / "participants.tsv", sep="\t").assign(seen="2019-07-14", born="14/07/1971", name="Okafor")
    rows.to_csv(bids / "participants.tsv", sep="\t", index=False)
    described(bids, License="CC BY-NC 4.0", Authors=["[Unspecified]"])
    group(bids, out)
    other = dataset(tmp_path / "other", n_each=2, seed=5)
    assert app(other, tmp_path / "site", "participant") == 0
    group(
        bids,
        out,
        "--analysis",
        "pooled",
        "--pool",
        tmp_path / "site",
        "--model",
        "bandpower",
        "--export-archive",
        archive,
    )
    log = capsys.readouterr().err
    for words in (
        "lacks Authors",
        "the source's is CC BY-NC 4.0",
        "lacks DatasetDOI",
        "leaves out the analysis pooled",
    ):
        assert words in log
    assert described(archive)["License"] == "CC BY-NC 4.0" and "Authors" not in described(archive)
    assert not found_in(archive, "07/1971", "2019-07", "okafor", tmp_path, "desc-pooled_m")
    assert validator_errors(archive) == [] and [path.name for path in (archive / "models").iterdir()] == ["main"]
    analysis = AnalysisFiles(archive, "main")
    assert (
        analysis.finished(analysis.record().key)
        and "12 recordings of 12 participants" in (archive / "README.md").read_text()
    )

    described(archive, Authors=["The clinic"], License="CC0")
    (archive / "CHANGES").write_text("1.0.0")
    assert app(bids, out, "participant", "--export-archive", archive) == 0
    assert (described(archive)["Authors"], described(archive)["License"]) == (["The clinic"], "CC BY-NC 4.0")
    assert described(out / "code/kept/archive")["License"] == "CC0"
    assert (archive / "CHANGES").exists() and app(archive, tmp_path / "centre", "group") == 64

    shutil.rmtree(bids / "sub-12")
    assert app(bids, out, "participant", "--export-archive", archive) == 0
    assert "leaves out the analysis main, since it is out of date" in capsys.readouterr().err
    assert not found_in(archive, "sub-12") and validator_errors(archive) == []


@pytest.mark.parametrize("folder", ["out/archive", "bids/archive", ".", "full"])
def test_an_archive_damages_no_other_folder(bids, tmp_path, folder):
    copied(bids, tmp_path / "bids"), copied(bids, tmp_path / "full")
    before = contents(tmp_path)
    assert app(tmp_path / "bids", tmp_path / "out", "participant", "--export-archive", tmp_path / folder) == 64
    assert contents(tmp_path) == before


def test_dates_and_paths_go_and_numbers_stay(tmp_path):
    scrub = Scrubber([tmp_path]).text
    assert scrub(f"on 2021-03-04T10:15:00, 4.3.2021. In {tmp_path}/x") == "on n/a, n/a. In …/x"
    kept = 'doi:10.1109/ACCESS.2023.3270426 1.11.0 0.2021-0.5 2019.5 <path d="M0 0l1 2021-3-4"/>'
    assert scrub(kept) == kept


def test_load_opens_a_folder_of_the_first_format():
    results = bids_psyclass.load(ROOT / "tests/format_1/out")
    assert len(results.table("predictions")) == 8 and results.raw("sub-01", task="rest").info["nchan"] == 3
    for wrong in (lambda: results.table("metric"), lambda: results.raw("01", run=2), lambda: results.raw("09")):
        with pytest.raises(bids_psyclass.PsyclassError, match="found"):
            wrong()
    with pytest.raises(bids_psyclass.PsyclassError, match="found: main"):
        bids_psyclass.load(ROOT / "tests/format_1/out", "other")
