"""What other programs make of the output."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlparse

import mne_bids
import numpy as np
import pytest
from bids import BIDSLayout

from bids_psyclass.cli.main import main
from bids_psyclass.derivatives.recording import find_derivatives
from tests.datasets import STEM, app, copied, group, table


@pytest.fixture(scope="module")
def out(bids, tmp_path_factory):
    return group(
        bids,
        tmp_path_factory.mktemp("all"),
        "--connectivity",
        "coh",
        "imcoh",
        "plv",
        "wpli",
        "aec",
        "te",
        "--model",
        "riemann",
        "bandpower",
    )


def test_the_validator_finds_no_error(out):
    done = subprocess.run(
        [Path(sys.executable).with_name("bids-validator-deno"), out, "--format", "json"], capture_output=True, text=True
    )
    assert [issue for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"] == []


def test_errors_in_the_input_are_a_warning(bids, tmp_path, capsys):
    root = copied(bids, tmp_path / "bids")
    (root / f"{STEM}_eeg.json").write_text("{}")
    assert main([str(root), str(tmp_path / "out"), "participant", "--participant-label", "01"]) == 0
    assert "warning: The BIDS validator found" in capsys.readouterr().err


def test_every_source_resolves(out):
    raw = Path(
        unquote(urlparse(json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]["raw"]).path)
    )
    sources = [
        source.split(":") for path in out.rglob("*.json") for source in json.loads(path.read_text()).get("Sources", [])
    ]
    assert len(sources) > 100
    assert [name for _, link, name in sources if not ({"raw": raw, "": out}[link] / name).is_file()] == []


def test_every_group_table_describes_its_columns(out):
    for path in out.glob("group/*.tsv"):
        assert set(path.read_text().split("\n")[0].split("\t")) <= set(
            json.loads(path.with_suffix(".json").read_text())
        )
    assert " ".join(table(out, "predictions").columns) == (
        "participant_id dataset person site model repeat fold diagnosis predicted prediction_set p_control p_depression"
        " session task"
    )


def test_pybids_indexes_it(out):
    layout = BIDSLayout(
        out, validate=False, is_derivative=True, config=["bids", "derivatives", str(out / "code" / "pybids.json")]
    )
    assert len(layout.get(suffix="spectra", extension=".tsv", desc="preproc")) == 12
    assert len(layout.get(subject="01", meas="te", band="alpha")) == 1


@pytest.mark.filterwarnings("ignore")
def test_mne_bids_reads_the_cleaned_signal(out):
    path = mne_bids.BIDSPath(
        root=out, subject="01", task="rest", description="preproc", datatype="eeg", suffix="eeg", extension=".edf"
    )
    raw = mne_bids.read_raw_bids(path, verbose="error")
    np.testing.assert_allclose(raw.get_data(units="uV"), find_derivatives(out, "sub-01")[0].signal().data, atol=1e-6)
    written = np.loadtxt(out / f"{STEM}_desc-preproc_spectra.tsv", skiprows=1)[2:, 1:]
    power = raw.compute_psd("welch", 1, 45, n_fft=256, n_overlap=128, window="hann", verbose="error").get_data() * 1e12
    assert np.median(np.abs(power.T / written - 1)) < 0.1


def test_a_folder_from_a_newer_release_is_left_alone(bids, analysed, tmp_path, capsys):
    out = copied(analysed, tmp_path / "out")
    path = out / "dataset_description.json"
    path.write_text(path.read_text().replace('"FormatVersion": 1', '"FormatVersion": 2'))
    assert app(bids, out, "group") == 65
    assert "format version 2" in capsys.readouterr().err
