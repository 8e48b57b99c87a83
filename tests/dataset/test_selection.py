import pytest

from bids_psyclass.dataset.filters import read_filters
from bids_psyclass.dataset.index import Dataset
from bids_psyclass.errors import NoMatchError, UsageError
from bids_psyclass.settings.options import Selection


def chosen(root, names, filters=None, eyes="auto", **selection):
    (root / "sub-01" / "eeg").mkdir(parents=True, exist_ok=True)
    for name in names:
        (root / "sub-01" / "eeg" / f"sub-01_task-{name}_eeg.edf").touch()
    files = Dataset(root, require_description=False).select(Selection(**selection), filters or {}, eyes)
    return [file.path.name.removeprefix("sub-01_task-").removesuffix("_eeg.edf") for file in files]


@pytest.mark.parametrize("rest", ["Rest", "rest", "RestingState", "eyesClosed", "restEC"])
def test_rest_is_found_beside_other_tasks(tmp_path, rest):
    assert chosen(tmp_path, [rest, "oddball", "interest"]) == [rest]


def test_closed_eyes_are_preferred(tmp_path):
    assert chosen(tmp_path, ["eyesOpen", "eyesClosed"]) == ["eyesClosed"]
    assert chosen(tmp_path, [], eyes="open") == ["eyesOpen"]


def test_an_only_task_is_used_with_a_warning_and_several_need_the_flag(tmp_path, caplog):
    assert chosen(tmp_path, ["memory"]) == ["memory"]
    assert "not named as resting state" in caplog.text
    with pytest.raises(NoMatchError, match="--task"):
        chosen(tmp_path, ["oddball"])
    assert chosen(tmp_path, [], task=("Oddball",)) == ["oddball"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('{"eeg": {"run": 1.0, "suffix": "eeg"}, "t1w": {}}', ["rest_run-01"]),
        ('{"run": ["2", null]}', ["rest", "rest_run-02"]),
        ('{"eeg": {"run": "*"}}', ["rest_run-01", "rest_run-02"]),
        ('{"eeg": {"task": "oddball"}}', ["oddball"]),
    ],
)
def test_the_filter_file(tmp_path, text, expected):
    (tmp_path / "filter.json").write_text(text, "utf-16")
    assert (
        chosen(tmp_path, ["rest", "rest_run-01", "rest_run-02", "oddball"], read_filters(tmp_path / "filter.json"))
        == expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"sesion": 1}', "Did you mean session"), ('{"bold": {}}', "no query for eeg"), ('{"eeg": 3}', "object")],
)
def test_a_wrong_filter_file_is_refused(tmp_path, text, message):
    (tmp_path / "filter.json").write_text(text)
    with pytest.raises(UsageError, match=message):
        read_filters(tmp_path / "filter.json")
