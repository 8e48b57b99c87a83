import json
import os
import re
import subprocess
import sys
import sysconfig
import zipfile
from functools import partial
from pathlib import Path

import pytest

from bids_psyclass import __version__
from bids_psyclass.cli.brainlife import lay_out
from bids_psyclass.derivatives.storage import read_rows
from tests.datasets import EIGHT, ROOT, dataset, metric, people, report, text_of, write_signal

BIN = Path(sys.executable).parent
DESCRIPTOR = ROOT / "boutiques" / "bids_psyclass.json"


def call(*command, cwd, code=0):
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_boutiques_validates_and_launches_both_levels(bids, tmp_path):
    assert "OK" in call("bosh", "validate", "--bids", DESCRIPTOR, cwd=tmp_path)
    (tmp_path / "bids").symlink_to(bids)
    example = json.loads((ROOT / "boutiques" / "invocation.json").read_text()) | {
        "skip_bids_validator": True,
        "nprocs": 1,
    }
    for more, pages in (({"analysis_level": "participant", "participant_label": ["01", "02"]}, 2), ({}, 12)):
        (tmp_path / "invocation.json").write_text(json.dumps(example | more))
        call(
            "bosh",
            "exec",
            "launch",
            "--no-container",
            "--skip-data-collection",
            DESCRIPTOR,
            "invocation.json",
            cwd=tmp_path,
        )
        assert len(list(tmp_path.glob("out/sub-*.html"))) == pages
    assert "3-fold" in report(tmp_path / "out")


def test_a_brainlife_task(tmp_path):
    task, config = (
        tmp_path / "task",
        {"eeg": [], "_inputs": [], "model": "bandpower riemann", "folds": 2, "band": "", "nprocs": 1},
    )
    task.mkdir()
    for number, person in enumerate(people(3, duration_s=10)):
        form, folder = ("edf", "vhdr", "fdt")[number % 3], tmp_path / f"input{number}"
        suffix = write_signal(folder / "x", person.data, 128, EIGHT, form).suffix
        for path in list(folder.iterdir()):
            path.rename(folder / f"eeg{path.suffix}")
        config["eeg"].append(f"../input{number}/eeg{suffix}")
        config["_inputs"].append(
            {"id": "eeg", "keys": ["eeg"], "meta": {"subject": f"P_{number}", "diagnosis": person.columns["diagnosis"]}}
        )
    (task / "config.json").write_text(json.dumps(config))
    call(ROOT / "main", cwd=task)
    product = json.loads((task / "product.json").read_text())["brainlife"]
    assert "6 participants" in product[0]["msg"] and product[-1]["data"][0]["x"] == ["bandpower", "riemann"]
    assert (task / "product.json").stat().st_size < 5000 and (task / "report/html/sub-P0.html").exists()
    assert 'href="sub-P0.html"' in (task / "report/html/index.html").read_text()

    (task / "config.json").write_text(json.dumps(config | {"folds": "x"}))
    call(ROOT / "main", cwd=task, code=64)
    assert json.loads((task / "product.json").read_text())["brainlife"][0]["type"] == "error"


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_install_outside_the_checkout_works(tmp_path, source):
    """The new environment borrows the dependencies of this one, but not its copy of the package."""
    copy = tmp_path / "source"
    copy.mkdir()
    call(
        "cp",
        "-r",
        *(ROOT / name for name in ("bids_psyclass", "pyproject.toml", "README.md", "LICENSE", ".gitignore")),
        copy,
        cwd=tmp_path,
    )
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, copy, cwd=tmp_path)
    else:
        for step in ("init -q", "add -A", "-c user.name=test -c user.email=test@localhost commit -qm test"):
            call("git", *step.split(), cwd=copy)
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    (next(tmp_path.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    wanted = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{copy.as_uri()}"
    call(
        "env/bin/python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--ignore-installed",
        wanted,
        cwd=tmp_path,
    )
    assert str(tmp_path / "env") in call(
        "env/bin/python", "-c", "import bids_psyclass; print(bids_psyclass.__file__)", cwd=tmp_path
    )
    program = partial(call, "env/bin/bids_psyclass", cwd=tmp_path)
    bids = dataset(tmp_path / "bids", n_each=3, duration_s=8)
    assert "would be used" in program(bids, "x", "participant", "--recipe", "sparnet", "--dry-run")
    program(bids, "out", "group", "--skip-bids-validator", "--model", "bandpower", "--nprocs", "1")
    assert "What was found" in text_of(tmp_path / "out")
    if source == "git":
        assert "These data are simulated" in Path(program("--demo", "demo").strip()).read_text()
        assert 0.55 < metric(tmp_path / "demo" / "out").value < 0.98


def test_the_citation_has_this_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_brainlife_keeps_acq_and_run_and_takes_null_for_missing(tmp_path):
    metas = [
        {"subject": 1, "acq": "EC", "run": "02", "diagnosis": None},
        {"subject": 1, "acq": "EO", "session": None, "diagnosis": "mdd"},
        {"subject": 2, "diagnosis": None, "age": None},
    ]
    (tmp_path / "eeg.edf").touch()
    lay_out({"eeg": ["eeg.edf"] * 3, "_inputs": [{"id": "eeg", "meta": meta} for meta in metas]}, tmp_path)
    names = ["sub-1_task-rest_acq-EC_run-02", "sub-1_task-rest_acq-EO_run-1", "sub-2_task-rest_run-1"]
    assert sorted(path.name for path in tmp_path.glob("bids/**/*.edf")) == [f"{name}_eeg.edf" for name in names]
    assert [row["diagnosis"] for row in read_rows(tmp_path / "bids/participants.tsv")] == ["mdd", "n/a"]


def test_the_descriptor_names_the_image_that_make_builds():
    image = json.loads(DESCRIPTOR.read_text())["container-image"]["image"]
    assert f"--tag {image} " in call("make", "--dry-run", "image", cwd=ROOT)


def test_the_installer_checks_python_first(tmp_path):
    call("env", "PYTHON=false", "sh", ROOT / "container/environment.sh", "env", "cpu", "x", cwd=tmp_path, code=1)
    assert not (tmp_path / "env").exists()


@pytest.mark.slow
@pytest.mark.parametrize("builds", [("", "+cpu", "+cu130"), ("",)])
def test_the_installer_takes_the_cpu_build_or_else_what_the_index_has(tmp_path, builds):
    version = re.search("torch==(.*)", (ROOT / "constraints.txt").read_text())[1]
    for own in (version + build for build in builds):
        with zipfile.ZipFile(tmp_path / f"torch-{own}-py3-none-any.whl", "w") as wheel:
            texts = {"METADATA": f"Metadata-Version: 2.1\nName: torch\nVersion: {own}", "WHEEL": "Wheel-Version: 1.0"}
            for name, text in (texts | {"RECORD": ""}).items():
                wheel.writestr(f"torch-{own}.dist-info/{name}", text)
    only_these = ("PIP_CONFIG_FILE=/dev/null", "PIP_NO_INDEX=1", f"PIP_FIND_LINKS={tmp_path}")
    call("env", *only_these, "sh", ROOT / "container/environment.sh", "env", "cpu", "torch", cwd=tmp_path)
    assert next(tmp_path.glob("env/lib/*/*/torch-*")).name == f"torch-{version}{'+cpu' if builds[1:] else ''}.dist-info"


@pytest.mark.parametrize("arguments", [["bids", "out", "group"], ["--import", "a.tsv", "bids"], ["--demo", "demo"]])
def test_windows_is_told_what_it_needs(tmp_path, arguments):
    code = "import sys; sys.modules.update(fcntl=None, resource=None); from bids_psyclass.cli.main import main"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}; sys.exit(main())", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 64 and "(WSL)" in done.stderr and "Traceback" not in done.stderr
