import os
import shutil
import tarfile

import pytest

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

os.environ.setdefault("MNE_USE_NUMBA", "false")
# Compiling the libraries that we compare with takes ten times as long as running them on the tests' few points.
os.environ.setdefault("NUMBA_DISABLE_JIT", "1")

from bids_psyclass.report.figures import Gallery  # noqa: E402
from tests.datasets import ROOT, dataset, group  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def undrawn():
    """Figure files hold only their titles, since Matplotlib would take a third of most runs. See `drawing`."""
    real = Gallery.files

    def titles(gallery, mapper=map):
        return real(gallery, lambda _, figures: [dict.fromkeys(("pdf", "svg"), one.title.encode()) for one in figures])

    Gallery.files = titles
    yield real
    Gallery.files = real


@pytest.fixture(scope="module")
def drawing(undrawn):
    """Draw the figure files in this module, as the product does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Gallery, "files", undrawn)
        yield


@pytest.fixture(scope="session")
def bids(tmp_path_factory):
    """Twelve participants with a clear effect. Tests only read it."""
    return dataset(tmp_path_factory.mktemp("cohort") / "clinic")


@pytest.fixture(scope="session")
def analysed(bids, tmp_path_factory):
    """Its default analysis. Tests only read it."""
    return group(bids, tmp_path_factory.mktemp("analysed"))


@pytest.fixture
def study_0_2(here):
    """A whole study as release 0.2 stored it, in the working directory."""
    with tarfile.open(ROOT / "tests/release_0_2/study.tar.xz") as archive:
        archive.extractall(here, filter="data")
    return here


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium."""
    from playwright.sync_api import sync_playwright

    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed.")
    off = ("gpu", "quic", "background-networking", "component-update", "sync")
    quiet = ["--no-first-run", *(f"--disable-{name}" for name in off)]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
