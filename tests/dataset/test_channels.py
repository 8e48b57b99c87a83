import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_psyclass.dataset.channels.electrodes import read_electrodes
from bids_psyclass.dataset.tables import Table
from bids_psyclass.errors import DataError
from bids_psyclass.signal.montage import OLD_NAMES, TEN_TWENTY, mapping_matrix, standard_montage, standard_positions
from tests.datasets import resolved, write_table
from tests.raw_files import edf, read

OLD = {new: old for old, new in OLD_NAMES.items()}


def listed(names, kind="EEG"):
    return Table("channels.tsv", ("name", "type"), tuple({"name": name, "type": kind} for name in names))


def places(channels):
    return dict(zip(channels.montage.names, channels.places, strict=True))


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    order=st.permutations([*TEN_TWENTY, "HEOG", "CB1", "EXG1", "A2-A1", "Status"]),
    form=st.sampled_from(["{}", "EEG {}-LE", "{}-REF", "{}.", "EEG {}", "{}-A1"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    old=st.booleans(),
    kind=st.sampled_from(["EEG", None]),
)
def test_any_spelling_and_order_gives_the_same_channels(order, form, case, old, kind):
    header = [form.format(case(OLD.get(name, name) if old else name)) if name in TEN_TWENTY else name for name in order]
    channels = resolved(header, listed(sorted(header), kind))
    assert channels.montage.names == TEN_TWENTY
    assert [order[place] for place in channels.places] == list(TEN_TWENTY)
    assert len(channels.left_out) == 5


def test_numbered_headers_take_the_tables_names_by_position():
    assert places(resolved(["EEG001", "EEG002", "EEG003"], listed(["O1", "Fz", "C3"]))) == {"Fz": 1, "C3": 2, "O1": 0}


@pytest.mark.parametrize(
    ("header", "name", "near"),
    [
        ([f"E{n}" for n in range(1, 129)], "E70", "O1"),
        ([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)], "A1", "Cz"),
    ],
)
def test_dense_caps_have_positions(header, name, near):
    montage = resolved(header).montage
    assert len(montage) == 128
    assert montage.pick([name]).positions[0] @ standard_positions()[near] > 0.97


def test_own_names_get_positions_from_electrodes_tsv(tmp_path):
    truth, names = standard_montage(TEN_TWENTY).positions, [f"mine{i}" for i in range(19)]
    path = write_table(
        tmp_path / "electrodes.tsv",
        ("name", "x", "y", "z"),
        *((name, *(90 * xyz + 5)) for name, xyz in zip(names, truth, strict=True)),
    )
    channels = resolved(names, None, read_electrodes(path, {}))
    np.testing.assert_allclose(channels.montage.positions, truth[list(channels.places)], atol=1e-6)


def test_an_absent_reference_is_restored():
    assert places(resolved(["F3", "F4", "O1"], reference="Pz"))["Pz"] is None


@pytest.mark.parametrize(
    ("header", "message"), [(["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"], "bipolar"), (["x", "y", "z"], "known position")]
)
def test_unusable_channels_are_refused(header, message):
    with pytest.raises(DataError, match=message):
        resolved(header)


@pytest.mark.parametrize(
    "form",
    ["BrainVision RDA_{}", "POL {}", "{n}-{}", "E{n}-{}", "{}/A1", "{}:Avg", "{}A1", "EEG{}", "{} ({n})", "{}-A1+A2"],
)
def test_prefixes_and_suffixes_lose_no_channel(form):
    channels = resolved([form.format(name, n=n) for n, name in enumerate(TEN_TWENTY, 1)])
    assert (channels.montage.names, channels.places) == (TEN_TWENTY, tuple(range(19)))


@pytest.mark.parametrize("other", ["T1-F7", "Sp1-F7", "CQ_F7", "F7-T3", "F7 impedance"])
def test_a_label_that_only_mentions_a_site_is_not_that_site(other):
    names = [name for name in TEN_TWENTY if name != "F7"]
    assert list(resolved([other, *names]).left_out) == [other]


@pytest.mark.parametrize("labels", [("O1", "O1"), ("O1-0", "O1-1")])
def test_of_a_repeated_label_the_live_one_is_used(tmp_path, data, plain, labels):
    edf(tmp_path, [0 * data[0], *data], [labels[0], *TEN_TWENTY[:-2], labels[1], "O2"])
    found = read(tmp_path)
    assert found.error(plain) < 1e-6 and "two channels" in found.notes


@pytest.mark.parametrize(
    ("banks", "size"), [("ABCDEFGH", 16), ("ABC", 8), ("ABCDEF", 4), ("ABCD", 24), ("CDEF", 16), ("P", 8)]
)
def test_sockets_do_not_pass_for_sites(banks, size):
    with pytest.raises(DataError, match="known position"):
        resolved([f"{bank}{n}" for bank in banks for n in range(1, size + 1)])


def test_a_dense_caps_socket_is_not_the_site_of_that_name():
    channels = resolved([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)])
    assert "BioSemi 128" in channels.notes[0]
    weights = mapping_matrix(channels.montage, standard_montage(["C3"]), average_reference=False)[0]
    assert channels.montage.positions[weights.argmax()] @ standard_positions()["C3"] > 0.98


def test_two_names_other_letters_and_socket_numbers():
    assert resolved(["T3/T7", "T4 (T8)", "С3", "О1-АА", "02"]).montage.names == ("T7", "C3", "T8", "O1")
    channels = resolved([f"{name} (A{n})" for n, name in enumerate(TEN_TWENTY, 1)])
    assert (channels.montage.names, channels.notes) == (TEN_TWENTY, ())


def test_sockets_take_the_tables_names_with_a_note():
    channels = resolved([f"A{n}" for n in range(1, 20)], listed(TEN_TWENTY[::-1]))
    assert channels.places == tuple(range(19))[::-1] and "taken in their order" in channels.notes[0]


def test_names_that_the_signal_belies_are_noted(tmp_path, data, plain):
    edf(tmp_path, data[np.random.default_rng(0).permutation(19)])
    assert "may be mixed up" in read(tmp_path).notes and not plain.notes


@pytest.mark.parametrize(("keyword", "turned"), [("CapTrak", False), ("Other", True), ("CTF", True)])
def test_the_coordinate_systems_keyword_decides(tmp_path, keyword, turned):
    truth = standard_montage(TEN_TWENTY).positions
    path = write_table(tmp_path / "e.tsv", ("name", "x", "y", "z"), *((f"n{i}", *xyz) for i, xyz in enumerate(truth)))
    system = {"EEGCoordinateSystem": keyword, "EEGCoordinateSystemDescription": "Exported from EEGLAB"}
    assert np.allclose(list(read_electrodes(path, system).values()), truth) != turned
