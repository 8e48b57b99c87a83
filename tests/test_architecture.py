import ast
import importlib
import re
import subprocess
import sys

import pytest

import bids_psyclass
from bids_psyclass.analysis.results import RESULTS, row_types
from bids_psyclass.cli.parser import MOST_USED, build_parser
from bids_psyclass.models.registry import MODELS
from bids_psyclass.settings.options import OPTIONS, RECIPES
from docs.generate import generated
from tests.datasets import ROOT

LAYERS = [
    *("cli", "api", "pipeline", "importing", "report", "reuse", "cohort", "analysis", "execution"),
    *("explain", "models", "features", "simulate"),
    *("derivatives", "dataset", "statistics", "signal", "settings"),
]
#: Within a layer: what must not import what.
APART = {
    "pipeline/participant": ["pipeline.group"],
    "pipeline/group": ["pipeline.participant"],
    "models/parts": ["models.classical", "models.networks"],
    "models/classical": ["models.networks"],
    "execution": ["models"],
}
SOURCES = sorted(ROOT.glob("bids_psyclass/*/**/*.py"))


def imports_of(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [
        f"{node.module}.{alias.name}" for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    ]
    return [name.removeprefix("bids_psyclass.") for name in names if name.startswith("bids_psyclass.")]


def test_imports_point_down():
    assert {path.relative_to(ROOT).parts[1] for path in SOURCES} == set(LAYERS)
    for path in SOURCES:
        for layer in {name.split(".")[0] for name in imports_of(path)} & set(LAYERS):
            assert LAYERS.index(layer) >= LAYERS.index(path.relative_to(ROOT).parts[1]), f"{path} imports {layer}"


@pytest.mark.parametrize("folder", APART)
def test_what_lies_apart_stays_apart(folder):
    names = [name for path in (ROOT / "bids_psyclass" / folder).rglob("*.py") for name in imports_of(path)]
    assert names and [name for name in names if name.startswith(tuple(APART[folder]))] == []


def test_the_architecture_page_names_real_files():
    named = re.findall(r"[\w/]+\.py", (ROOT / "docs" / "architecture.md").read_text())
    assert (
        named and [name for name in named if "NAME" not in name and not (ROOT / "bids_psyclass" / name).exists()] == []
    )


def test_the_analysis_knows_no_folder():
    for path in ROOT.glob("bids_psyclass/analysis/**/*.py"):
        stored = [
            name for name in imports_of(path) if re.match(r"derivatives\.(analysis|output|recording|storage)\.", name)
        ]
        assert stored == [] and "pathlib" not in path.read_text(), path


def test_each_optional_result_has_its_two_modules_and_its_template():
    for folder in ("analysis/results", "report/sections", "report/templates/sections"):
        assert {path.stem for path in ROOT.glob(f"bids_psyclass/{folder}/[a-z]*")} == set(RESULTS)
    templates = {path: path.read_text() for path in ROOT.glob("bids_psyclass/report/templates/**/*.html")}
    macros = re.findall(
        r"{% macro (\w+)", "".join(text for path, text in templates.items() if "sections" in path.parts)
    )
    assert set(macros) <= set(re.findall(r'slot\("(\w+)', "".join(templates.values())))
    assert [name for name in row_types() if not name.isalpha()] == []


def test_the_public_interface_is_small():
    assert (
        bids_psyclass.__all__
        == dir(bids_psyclass)
        == [
            *("Classifier", "PsyclassError", "Regressor", "__version__", "clean", "compute_effects"),
            *("compute_markers", "evaluate", "load", "networks", "run"),
        ]
    )


@pytest.mark.parametrize(("name", "content"), generated().items(), ids=list(generated()))
def test_generated_files_are_current(name, content):
    assert (ROOT / name).read_text(encoding="utf-8") == content, "Run `make generated`."


def test_every_exit_code_is_in_the_manual():
    listed = re.findall(r"(?m)^\| (\d+) \|", (ROOT / "docs" / "troubleshooting.md").read_text())
    assert set(map(int, listed)) == {0, 1, 130} | {
        own.exit_code for own in bids_psyclass.PsyclassError.__subclasses__()
    }


def test_help_has_the_most_used_flags_first_and_every_flag_once():
    shown = re.findall(r"(?m)^  (?:-h, )?(--[\w-]+)", build_parser().format_help())
    assert len(MOST_USED) == 12 and shown[:12] == [OPTIONS[name].flag for name in MOST_USED]
    assert all(shown.count(option.flag) == 1 for option in OPTIONS.values() if option.flag)


def test_every_model_is_in_the_manual():
    for page in ("models.md", "benchmarks.md"):
        assert [name for name in MODELS if f"`{name}`" not in (ROOT / "docs" / page).read_text()] == []
    assert all((ROOT / "docs" / "models" / f"{name}.md").exists() for name in RECIPES)


def test_the_manual_links_to_real_files_and_names_real_flags():
    flags = {option.flag for option in OPTIONS.values()} | {
        "--demo",
        "--meta",
        "--import",
        "--bids-exec-spec",
        "--help",
        "--version",
    }
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        text = page.read_text()
        assert [link for link in re.findall(r"\]\(([^)#:]+)[)#]", text) if not (page.parent / link).exists()] == [], (
            page
        )
        if page.stem != "benchmarks" and page.parent.name != "platforms":
            assert set(re.findall(r"(?<![\w!-])--[a-z][\w-]*\w(?![\w-])", text)) - {"--rm", "--tag"} <= flags, page


def modules_after(*arguments):
    code = "import sys\nfrom bids_psyclass.cli.main import main\ntry: main(sys.argv[1:])\nfinally: print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize(
    "arguments",
    ["--help", "--version", "--bids-exec-spec", "a b", "a b nothing", "a b group --folds 1", "a b group --model x"],
)
def test_help_and_usage_errors_import_no_numpy(arguments):
    modules = modules_after(*arguments.split())
    assert "bids_psyclass.cli.parser" in modules
    assert "numpy" not in modules


def test_only_networks_import_pytorch_and_a_run_with_nothing_to_do_loads_no_statistics(bids, tmp_path):
    arguments = bids, tmp_path, "group", "--nprocs", 1, "--skip-bids-validator"
    modules = modules_after(*arguments)
    assert {"bids_psyclass.pipeline.group.analysis", "scipy.stats"} <= modules
    assert not {"torch", "matplotlib.pyplot"} & modules
    assert not {"scipy.stats", "scipy.io", "sklearn"} & modules_after(*arguments)


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.stem)
def test_a_benchmark_finds_what_it_imports(path):
    assert importlib.import_module(f"benchmarks.{path.stem}").__doc__
