"""Each reader refuses a file past a limit before it allocates what the file declares, and reads one below it."""

import gzip
import io
import json
import os
import shutil
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import mne
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from bids_psyclass.dataset.formats.matlab import outline_of
from bids_psyclass.dataset.formats.npy import read_npz
from bids_psyclass.dataset.sidecars import lookup, read_json
from bids_psyclass.dataset.tables import read_table
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.quality import Quality
from bids_psyclass.derivatives.storage import read_record, read_rows, record_bytes
from bids_psyclass.errors import DataError, UsageError
from bids_psyclass.importing.layout import Place
from bids_psyclass.importing.listing import Source
from bids_psyclass.importing.readers import budget
from bids_psyclass.importing.sheets import read_sheet
from bids_psyclass.importing.sources import open_source
from bids_psyclass.models.storage import load_model
from bids_psyclass.settings.resolve import read_config
from tests import raw_files
from tests.datasets import ROOT, write_table

STORED = ROOT / "tests" / "format_1" / "out"
NOISE = np.random.default_rng(0).normal(0, 20, (2, 3000))


def written(path, content, size=None):
    """Any rest up to `size` is a hole, which takes no room on disk."""
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    os.truncate(path, size or path.stat().st_size)
    return path


def opened(path, sfreq=100, channels=("C3", "C4")):
    return open_source(Source(path, Place("1"), sfreq, channels)).signals


def table(path):
    return read_sheet(path, ["file"])


DEEP = "[" * 100_000 + "]" * 100_000
TEXTS = {
    "deep TOML": (read_config, lambda: f"model = {DEEP}", None, "64 levels"),
    "less deep TOML": (read_config, lambda: "model = " + "[" * 70 + "]" * 70, None, "64 levels"),
    "dotted TOML key": (read_config, lambda: "a = {" + "'b'. c." * 50_000 + "d = 1}", None, "64 levels"),
    "large TOML": (read_config, str, 3 << 30, "2,000,000"),
    "deep sidecar": (read_json, lambda: f'{{"a": {DEEP},}}', None, "64 levels"),
    "many values": (read_json, lambda: "[" + "[]," * 3_000_000 + "0]", None, "5,000,000"),
    "deep record": (read_record, lambda: DEEP, None, "64 levels"),
    "less deep record": (read_record, lambda: '{"a":' * 500 + "1" + "}" * 500, None, "64 levels"),
    "large record": (read_record, str, 3 << 30, "200,000,000"),
    "large stored table": (read_rows, str, 3 << 30, "2,000,000,000"),
    "long stored line": (read_rows, str, 30_000_000, "10,000,000"),
    "columns": (table, lambda: "a\t" * 200_000 + "file", None, "100,000"),
    "short rows": (table, lambda: "file" + "\ta" * 50_000 + "\nx" * 50_000, None, "20,000,000"),
    "long cell": (table, lambda: "file\n" + "x" * 200_000, None, "131,072"),
    "binary": (table, lambda: b"\xe0 " * 11_000_000, None, "10,000,000"),
    "hours of text": (lambda path: opened(path, 1), lambda: "1.5,2\n" * 50_000, None, "43,200"),
    "hours in rows": (lambda path: opened(path, 1), lambda: ("1,5;" * 50_000 + "\n") * 2, None, "43,200"),
    "no numbers": (opened, lambda: "1,2\n" * 100, 3 << 30, "100 characters"),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_past_a_limit(tmp_path, kind):
    read, content, size, limit = TEXTS[kind]
    with pytest.raises(UsageError if read is read_config else DataError, match=f"past the limit of {limit}"):
        read(written(tmp_path / "x.txt", content(), size))


def test_large_files_below_the_limits_are_read(tmp_path):
    outputs = {f"sub-{n}/sub-{n}_desc-main_deviations.json": "1:00000000" for n in range(50_000)}
    assert read_record(written(tmp_path / "a.json", record_bytes({"Outputs": outputs})))["Outputs"] == outputs
    labels = [f"sub-{n:012}" for n in range(50_000)]
    config = written(tmp_path / "c.toml", f"participant_label = {json.dumps(labels)}")
    assert len(read_config(config)["participant_label"]) == 50_000
    names = ["file", *(f"Item {n}" for n in range(50_000))]
    wide = read_table(write_table(tmp_path / "t.tsv", names, range(50_001)), ["file"])
    assert [wide.find(name.upper()) for name in names] == names and wide.column("item_7") == ["8"]
    assert table(written(tmp_path / "t.csv", "file,a\nx,\n" + ",\n" * 1_048_574)).rows == ({"file": "x", "a": None},)
    sidecar = {name: place for place, name in enumerate(names)}
    assert [lookup(sidecar, name.upper()) for name in names] == list(range(50_001))
    sidecar["FILE"] = sidecar.pop("Item 0")
    assert (lookup(sidecar, "file"), lookup(sidecar, "item0")) == (1, None)


@pytest.mark.parametrize("delimiter", [",", "  ", ";"])
@pytest.mark.parametrize("named", [True, False])
def test_a_channel_a_line(tmp_path, delimiter, named):
    rows = [[name] * named + [f"{value:.4f}" for value in row] for name, row in zip(("C3", "C4"), NOISE, strict=True)]
    rows[0][-5] = "NaN"
    text = "# title\n" + "".join(delimiter.join(row) + f"{delimiter}\n" for row in rows)
    signals = opened(written(tmp_path / "x.txt", text.replace(".", ",") if delimiter == ";" else text))
    expected = NOISE.copy()
    expected[0, -5] = np.nan
    np.testing.assert_allclose(signals.read([0, 1], 0, signals.channels[0].n_times), expected, atol=1e-4)


@pytest.mark.parametrize("content", ["[]", "7", '{"FormatVersion": []}', '{"FormatVersion": 1, "Seal": {}}'])
def test_a_record_of_another_shape_is_damaged(tmp_path, content):
    assert read_record(written(tmp_path / "x.json", content)) is None


def test_stored_records_have_their_shapes_and_edited_ones_do_not(tmp_path):
    for pattern, shape in (("*_analysis.json", AnalysisRecord), ("sub-*_quality.json", Quality)):
        assert {bool(read_record(path, shape)) for path in STORED.rglob(pattern)} == {True}
    folder = shutil.copytree(next(STORED.rglob("model.json")).parent, tmp_path / "model")
    record = read_record(folder / "model.json")
    for change in ({"Model": []}, {"Band": 3}, {"Channels": [{}]}, {"Protocol": {}}, {"People": None}):
        written(folder / "model.json", record_bytes(record | change))
        with pytest.raises(DataError, match="is damaged"):
            load_model(folder)
    written(folder / "model.json", record_bytes(record))
    os.truncate(folder / "weights.safetensors", 3 << 30)
    with pytest.raises(DataError, match="past the limit of 2,000,000,000"):
        load_model(folder)


@pytest.mark.parametrize("content", ["", "a\tb\n1\n", b"a\n\xff\n"])
def test_a_damaged_stored_table_is_named(tmp_path, content):
    with pytest.raises(DataError, match=r"x\.tsv is damaged"):
        read_rows(written(tmp_path / "x.tsv", content))


def workbook(path, rows="", strings=(), start=""):
    """Its first row is a header, whose one cell is the first shared string."""
    openpyxl.Workbook().save(content := io.BytesIO())
    link = b'<Relationship Id="s" Type="x/sharedStrings" Target="strings.xml"/></Relationships>'
    sheet = f'{start}<worksheet><sheetData><row><c t="s"><v>0</v></c></row>{rows}</sheetData></worksheet>'
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in old.namelist():
            new.writestr(name, sheet if "sheet1" in name else old.read(name).replace(b"</Relationships>", link))
        with new.open("xl/strings.xml", "w") as file:
            for text in ("<sst><si><r><t>fi</t></r><r><t>le</t></r><rPh><t>x</t></rPh></si>", *strings, "</sst>"):
                file.write(text.encode())
    return path


SHARED = '<row><c t="s"><v>1</v></c></row>'
WORKBOOKS = {
    "limit of 200,000,000. Copy": lambda path: workbook(path, strings=["<si/>" * 200_000] * 201),
    "limit of 12,000,000": lambda path: workbook(path, strings=["<si/>" * 200_000] * 61),
    "limit of 1,048,576": lambda path: workbook(path, strings=["<si><t>", "a" * 3_000_000, "</t></si>"]),
    "limit of 200,000,000. Split": lambda path: workbook(path, SHARED * 9000, [f"<si><t>{'a' * 30_000}</t></si>"]),
    "limit of 64 levels": lambda path: workbook(path, "<a>" * 10_000 + "</a>" * 10_000),
    "is not an Excel workbook": lambda path: workbook(path, start='<!DOCTYPE a [<!ENTITY b "c">]>'),
}


@pytest.mark.parametrize("words", WORKBOOKS)
def test_a_workbook_past_a_limit(tmp_path, words):
    with pytest.raises(DataError, match=words):
        table(WORKBOOKS[words](tmp_path / "x.xlsx"))


def test_far_cells_cost_nothing(tmp_path):
    rows = SHARED + '<row r="1048576"><c r="A1048576"><v>2</v></c><c r="XFD1048576"><v>3</v></c></row>'
    assert table(workbook(tmp_path / "x.xlsx", rows, ["<si><t>a_x000D_\nb</t></si>"])).column("file") == ["a b", "2"]


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": shape})
    return header.getvalue()


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def matrix(kind, shape, content=b""):
    """An array of a version 5 file: 1 is a cell array, 2 a structure, 4 text and 6 numbers."""
    flags, sizes = element(6, struct.pack("<II", kind, 0)), element(5, struct.pack("<ii", *shape))
    return element(14, flags + sizes + element(1, b"x") + content)


def version_5(path, variable):
    packed = zlib.compress(variable)
    return written(path, b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)


def version_73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3".ljust(124) + b"\0\2IM")
    return path


def nested(depth):
    variable = element(14, b"")
    for _ in range(depth):
        variable = matrix(1, (1, 1), variable)
    return variable


def doubling(file):
    inner = file.create_dataset("#refs#/0", data=[1.0])
    for level in range(1, 50):
        inner = file.create_dataset(f"#refs#/{level}", data=[inner.ref] * 2, dtype=h5py.ref_dtype)
    file["x"] = inner


def fif(path, *tags):
    """A small recording, with more tags before its last."""
    raw = mne.io.RawArray(NOISE * 1e-6, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error")
    raw.save(path, verbose="error")
    content = path.read_bytes()
    first = content.index(struct.pack(">ii", 300, 4))
    more = b"".join(struct.pack(">iiiii", kind, 3, 4, 0, value) for kind, value in tags)
    second = content.index(struct.pack(">ii", 300, 4), first + 1)
    return written(path, content[:second] + more + content[second:])


def markers(path, count):
    raw_files.brainvision(path.parent, NOISE, ("C3", "C4"))
    written(raw_files.beside(path.parent, "eeg.vmrk"), "Mk1=S,1,1,1\n" * count)
    return raw_files.beside(path.parent, "eeg.vhdr")


FIELDS = element(5, struct.pack("<i", 1)) + element(1, b"a" * 100_000)
SIGNALS = {
    "long.npy": (lambda path: written(path, npy_header((2, 400_000_000)), 3_200_000_128), "limit of 43,200"),
    "wide.npy": (lambda path: written(path, npy_header((30_000, 30_000)), 3_600_000_128), "limit of 1,024"),
    "short.npy": (lambda path: written(path, npy_header((1000, 4_000_000))), "cut off"),
    "zeros.mat": (lambda path: version_5(path, matrix(6, (256, 4_000_000))), "unpacked size"),
    "text.mat": (lambda path: version_5(path, matrix(4, (1, 2_000_000_000), element(16, b""))), "unpacked size"),
    "cells.mat": (lambda path: version_5(path, matrix(1, (30_000, 30_000))), "limit of 2,000,000"),
    "fields.set": (lambda path: version_5(path, matrix(2, (1, 100_000), FIELDS)), "limit of 2,000,000"),
    "deep.set": (lambda path: version_5(path, nested(2000)), "limit of 64 levels"),
    "empty.mat": (lambda path: version_73(path, lambda file: file.create_dataset("x", (10**6, 999), "f8")), "unpacked"),
    "cycle.set": (lambda path: version_73(path, lambda file: file.update(x=file["/"])), "limit of 64 levels"),
    "doubling.mat": (lambda path: version_73(path, doubling), "past the limit"),
    "skip_raw.fif": (lambda path: fif(path, (301, 1_000_000)), "limit of 43,200"),
    "deep_raw.fif": (lambda path: fif(path, *[(104, 999)] * 3000, *[(105, 999)] * 3000), "limit of 64 levels"),
    "zeros_raw.fif.gz": (lambda path: written(path, gzip.compress(bytes(10**7)) * 500), "unpacked size"),
    "sub-01_task-rest_eeg.vhdr": (lambda path: markers(path, 1_000_001), "limit of 1,000,000"),
}


def test_signal_files_past_a_limit_are_refused_in_little_memory(tmp_path):
    rows = [(make(tmp_path / name), n, 100, "C3 C4") for n, (name, (make, _)) in enumerate(SIGNALS.items(), 1)]
    listed = write_table(tmp_path / "t.tsv", ("file", "participant_id", "sfreq", "channels"), *rows)
    command = [sys.executable, "-m", "bids_psyclass", "--import", listed, tmp_path / "bids", "--nprocs", "1"]
    capped = ["sh", "-c", 'ulimit -v 2000000; exec "$@"', "sh", *command]
    done = subprocess.run(capped, cwd=ROOT, capture_output=True, text=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    reasons = {line.split(": ")[2]: line for line in done.stderr.splitlines() if "Not imported" in line}
    assert done.returncode == 65 and len(reasons) == len(SIGNALS), done.stderr
    assert [reasons[name] for name, (_, words) in SIGNALS.items() if words not in reasons[name]] == []


@pytest.mark.parametrize("version", ["4", "5", "compressed", "7.3"])
def test_a_matlab_file_is_outlined_and_read(tmp_path, version):
    path, content = tmp_path / "x.mat", {"x": NOISE, "srate": np.array([[100.0]])}
    if version == "7.3":
        version_73(path, lambda file: file.update({name: values.T for name, values in content.items()}))
    else:
        savemat(path, content, format="4" if version == "4" else "5", do_compression=version == "compressed")
    assert outline_of(path).shapes == {"x": (2, 3000), "srate": (1, 1)}
    assert np.array_equal(opened(path).read([0, 1], 0, 3000), NOISE)


def test_the_samples_of_an_eeglab_file_are_measured_not_believed(tmp_path):
    with pytest.raises(DataError, match="limit of 43,200"):
        opened(raw_files.eeglab(tmp_path, NOISE, ("C3", "C4"), rate=0.05, pnts=10), None)


def test_stored_arrays(tmp_path):
    np.savez(tmp_path / "x.npz", a=NOISE, b=np.array(["C3"]))
    assert np.array_equal(read_npz(tmp_path / "x.npz")["a"], NOISE) and list(read_npz(tmp_path / "x.npz", "b")) == ["b"]
    with zipfile.ZipFile(tmp_path / "y.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("short.npy", npy_header((10**6, 10**6)))
        with archive.open("zeros.npy", "w") as file:
            file.writelines([npy_header((55_000_000,)), *[bytes(10**7)] * 22])
    for name, words in (("short", "is damaged"), ("absent", "is damaged"), ("zeros", "past the limit")):
        with pytest.raises(DataError, match=words):
            read_npz(tmp_path / "y.npz", name)


def test_a_reader_that_never_ends_is_stopped(tmp_path, monkeypatch):
    content = fif(tmp_path / "x_raw.fif").read_bytes()
    assert np.allclose(opened(tmp_path / "x_raw.fif").read([0, 1], 0, 3000) * 1e6, NOISE, atol=1e-4)
    monkeypatch.setattr(budget, "ALLOWANCE_S", 0.2)
    # The last tag names itself as the next.
    written(tmp_path / "x_raw.fif", content[:-4] + struct.pack(">i", len(content) - 16))
    with pytest.raises(DataError, match="s of computing"):
        opened(tmp_path / "x_raw.fif")


def test_a_reader_cannot_allocate_far_more_than_the_file_holds():
    with pytest.raises(DataError, match="limit of 500,030,000 bytes"), budget.within_budget("x.cnt", 1000):
        np.empty(10**9, "u1")
    assert np.empty(10**9, "u1").size == 10**9
