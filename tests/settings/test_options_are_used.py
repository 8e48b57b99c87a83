"""Every option is read by code that acts on it, and not only checked and recorded."""

import inspect
from dataclasses import make_dataclass

import pytest

import bids_psyclass
from bids_psyclass.errors import MissingInputError, UsageError
from bids_psyclass.settings.kinds import SWITCH, Declaration
from bids_psyclass.settings.options import GROUPS, OPTIONS, Option
from bids_psyclass.settings.resolve import gather
from tests.datasets import app

#: These only check or record settings, so no read beneath them counts.
BOOKKEEPING = {"build", "as_record", "analysis_settings", "participant_record", "content_key"}
#: These act before the groups of settings exist. Each has a test of its effect below.
READ_EARLY = {"config", "recipe", "bids_filter_file", "apply_model", "verbose"}


def is_product(frame):
    return frame.f_globals.get("__name__", "").startswith("bids_psyclass.") and frame.f_code.co_filename.endswith(".py")


def is_use(frame):
    """Whether a read in this frame is the product's, and is not for its bookkeeping."""
    if not is_product(frame):
        return False
    while frame and not (is_product(frame) and frame.f_code.co_name in BOOKKEEPING):
        frame = frame.f_back
    return frame is None


@pytest.fixture
def decoys(monkeypatch):
    """The names of new options, one in each group, that nothing uses."""
    for key, group in GROUPS.items():
        name = f"unused_{key}"
        monkeypatch.setitem(GROUPS, key, make_dataclass(key, [(name, bool, False)], bases=(group,), frozen=True))
        monkeypatch.setitem(OPTIONS, name, Option(name, group.__doc__, False, Declaration(SWITCH, "", "", False, ())))
    return {f"unused_{key}" for key in GROUPS}


@pytest.fixture
def used(monkeypatch):
    """The attributes that the product has read from any group of settings so far."""
    names = set()

    def read(group, name):
        if name not in names and is_use(inspect.currentframe().f_back):
            names.add(name)
        return object.__getattribute__(group, name)

    for group in GROUPS.values():
        monkeypatch.setattr(group, "__getattribute__", read)
    return names


def test_every_option_is_used_and_an_unused_one_is_caught(bids, tmp_path, used, decoys):
    def run(**options):
        bids_psyclass.run(bids, tmp_path, "group", nprocs=1, skip_bids_validator=True, **options)

    tiny = {"deprnet": {"epoch_windows": 16, "calibration_folds": 0}}
    run(model=["bandpower", "deprnet"], models=tiny, max_epochs=1, folds=2, embedding="pca")
    run(analysis="grid", model="none", robustness={"reject": ["auto"]})
    bids_psyclass.clean(bids_psyclass.load(tmp_path).raw("01"), ica="iclabel")
    with pytest.raises(UsageError, match="--overwrite"):
        run(model="forest")
    with pytest.raises(UsageError, match="--fine-tune"):
        run(analysis="other", apply_model=tmp_path / "models/main/bandpower", fine_tune=True)
    with pytest.raises(UsageError, match=r"\[slurm\] jobs"):
        run(analysis="other", cluster="slurm", slurm={"jobs": 0})
    assert OPTIONS.keys() - used - READ_EARLY == decoys


def test_config_and_recipe_give_settings(tmp_path):
    (tmp_path / "study.toml").write_text("repeats = 7")
    assert gather({"config": tmp_path / "study.toml"})["repeats"] == 7
    assert gather({"recipe": "sparnet"})["model"] == ("sparnet",)


@pytest.mark.parametrize("name", ["bids_filter_file", "apply_model"])
def test_a_named_path_is_opened(bids, tmp_path, name):
    with pytest.raises(MissingInputError, match="absent"):
        bids_psyclass.run(bids, tmp_path / "out", "participant", **{name: tmp_path / "absent"})


def test_verbose_logs_more(bids, tmp_path, capsys):
    lines = []
    for flags in ([], ["--verbose"]):
        assert app(bids, tmp_path / str(len(flags)), "participant", "--participant-label", "01", *flags) == 0
        lines.append(capsys.readouterr().err.count("\n"))
    assert lines[0] < lines[1]
