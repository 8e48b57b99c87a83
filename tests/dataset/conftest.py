import pytest

from tests.datasets import eeg
from tests.raw_files import edf, read


@pytest.fixture
def data():
    """Thirty seconds of the 19 standard channels at 128 Hz."""
    return eeg(duration_s=30).data


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """What a plain file of that signal gives."""
    root = tmp_path_factory.mktemp("plain")
    edf(root, eeg(duration_s=30).data)
    return read(root)
