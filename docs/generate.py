"""Write the files that follow from the source: the options, the Python reference and the platforms' descriptors."""

import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import MISSING, fields
from functools import cached_property
from importlib import import_module
from pathlib import Path
from textwrap import dedent
from typing import Any

import bids_psyclass
from bids_psyclass.cli.boutiques import descriptor
from bids_psyclass.cli.nipoppy import pipeline_files
from bids_psyclass.cli.parser import help_text, metavar
from bids_psyclass.execution.cluster import Slurm
from bids_psyclass.models.custom.estimator import CustomEstimatorOptions
from bids_psyclass.models.custom.network import CustomNetworkOptions
from bids_psyclass.models.custom.probe import ProbeOptions
from bids_psyclass.models.parts.schedule import Schedule, WaveformOptions
from bids_psyclass.models.registry import MODELS, model_class
from bids_psyclass.settings.options import OPTIONS
from bids_psyclass.settings.resolve import shown

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Written by `make generated`. -->"
#: The order of the Python reference. A name with a module is a class that a public function returns.
API = (
    *(
        "run",
        "load",
        "bids_psyclass.api.results.Results",
        "bids_psyclass.api.results.AnalysedData",
        "clean",
        "compute_markers",
        "Classifier",
        "Regressor",
    ),
    *(
        "evaluate",
        "bids_psyclass.api.evaluation_result.EvaluationResult",
        "compute_effects",
        "networks",
        "PsyclassError",
    ),
)


def cell(text: str) -> str:
    return text.replace("|", "\\|").replace("<", "&lt;")


def options_page() -> Iterator[str]:
    yield f"# Options\n\n{NOTICE}\n"
    yield "Each flag is also a key of the [config file](usage.md#config-file) and a keyword of `bids_psyclass.run`."
    for group in dict.fromkeys(option.group for option in OPTIONS.values()):
        yield f"\n## {group}\n\n| Option | Meaning |\n|---|---|"
        for option in (option for option in OPTIONS.values() if option.group == group):
            dots = "…" if option.declaration.many else ""
            usage = f"{option.flag} {metavar(option)}{dots}" if option.flag else f"[{option.name}]"
            yield f"| `{cell(usage.strip())}` | {cell(help_text(option))} |"
    yield "\n## Models\n\nThese go in the config file, under `[models.NAME]`."
    shared = {item.name: item.default for item in fields(WaveformOptions)}
    yield from table("Every network", fields(Schedule))
    yield from table("Networks that read the signal itself", fields(WaveformOptions)[len(fields(Schedule)) :])
    for name in MODELS:
        particular = [item for item in fields(model_class(name).Options) if shared.get(item.name) != item.default]
        yield from table(f"`{name}`", particular) if particular else ()
    particular = [item for item in fields(CustomNetworkOptions) if shared.get(item.name, ...) != item.default]
    yield from table("A network of your own", particular)
    yield from table("A linear probe", fields(ProbeOptions))
    yield from table("An estimator of your own", fields(CustomEstimatorOptions))
    yield "\n## SLURM\n\nThese go in the config file, for `--cluster slurm`."
    yield from table("`[slurm]`", fields(Slurm))


def table(title: str, options: Any) -> Iterator[str]:
    yield f"\n### {title}\n\n| Key | Default | Meaning |\n|---|---|---|"
    for item in options:
        declared = item.metadata["declaration"]
        choices = f" One of {', '.join(declared.kind.choices)}." if declared.kind.choices else ""
        default = shown(None if item.default is MISSING else item.default).lower()
        yield f"| `{item.name}` | {default} | {cell(declared.help + choices)} |"


def api_object(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module) if module else bids_psyclass, attribute)


def members(name: str, thing: Any) -> dict[str, Any]:
    """Find a module's public classes, or the public methods and properties that this package gives a class."""
    if inspect.ismodule(thing):
        return {f"{name}.{member}": getattr(thing, member) for member in thing.__all__}
    bases = [base for base in getattr(thing, "__mro__", ()) if base.__module__.startswith("bids_psyclass")]
    found = {member: getattr(thing, member, None) for base in bases for member in vars(base) if member[0] != "_"}
    # scikit-learn adds methods such as `set_fit_request` to an estimator's class.
    return {
        f"{name}.{member}": value
        for member, value in found.items()
        if isinstance(value, property | cached_property)
        or (inspect.isfunction(value) and value.__module__.startswith("bids_psyclass"))
    }


def parameters(thing: Any) -> list[inspect.Parameter]:
    """List a function's or a constructor's parameters, without `self`."""
    return [item for item in inspect.signature(thing).parameters.values() if item.name != "self"]


def sections(thing: Any) -> dict[str, str]:
    """Split a numpydoc docstring by its headings. The text before the first has an empty one."""
    summary, *rest = re.split(r"(?m)^([A-Z][\w ]+)\n-{3,}\n", inspect.getdoc(thing) or "")
    return {heading: text.strip("\n") for heading, text in zip(["", *rest[::2]], [summary, *rest[1::2]], strict=True)}


def entries(section: str) -> list[tuple[str, str]]:
    """Split a section such as Parameters into each entry's first line and its description."""
    return [(head, " ".join(text.split())) for head, text in re.findall(r"(?m)^(\S.*)((?:\n(?: .*|$))*)", section)]


def docstring_lines(thing: Any) -> Iterator[str]:
    for heading, text in sections(thing).items():
        text = text.replace("``", "`")
        if heading == "Examples":
            yield f"```pycon\n{dedent(text)}\n```\n"
        elif heading in ("Parameters", "Attributes", "Returns", "Raises", "Warns"):
            yield f"| {heading} | |\n|---|---|"
            for head, description in entries(text):
                name, _, kind = head.partition(" : ")
                yield f"| `{cell(name)}` | {cell(f'*{kind}.* ' if kind else '')}{cell(description)} |"
            yield ""
        elif text:
            yield f"**{heading}.** {text}\n" if heading else f"{text}\n"


def reference_lines(name: str, thing: Any, level: int, is_called: bool = True) -> Iterator[str]:
    yield f"{'#' * level} `{name}`\n"
    if is_called and callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        bare = inspect.Signature([item.replace(annotation=item.empty) for item in parameters(thing)])
        yield f"```text\n{name}{bare}\n```\n"
    yield from docstring_lines(thing)
    for member_name, member in members(name, thing).items():
        yield from reference_lines(member_name, member, level + 1)


def api_page() -> Iterator[str]:
    yield f"# Python reference\n\n{NOTICE}\n"
    yield "These are the public names of `bids_psyclass`, and the classes that they return. All else is internal.\n"
    for name in API:
        yield from reference_lines(name.rpartition(".")[2], api_object(name), 2, is_called="." not in name)


def generated() -> dict[str, str]:
    platforms = {f"nipoppy/{name}": content for name, content in pipeline_files().items()}
    platforms["boutiques/bids_psyclass.json"] = descriptor()
    return {
        "docs/options.md": "\n".join(options_page()) + "\n",
        "docs/api.md": "\n".join(api_page()),
        **{name: json.dumps(content, indent=2, ensure_ascii=False) + "\n" for name, content in platforms.items()},
    }


if __name__ == "__main__":
    for name, content in generated().items():
        (ROOT / name).write_text(content, encoding="utf-8")
