import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_psyclass.bids.electrodes import read_electrodes
from bids_psyclass.bids.tables import Table
from bids_psyclass.errors import DataError
from bids_psyclass.signal.montage import OLD_NAMES, TEN_TWENTY, standard_montage, standard_positions
from tests.datasets import resolved, write_table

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
