"""Write the files that follow from the source: the options and the platforms' descriptors."""

import json
from collections.abc import Iterator
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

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


def generated() -> dict[str, str]:
    platforms = {f"nipoppy/{name}": content for name, content in pipeline_files().items()}
    platforms["boutiques/bids_psyclass.json"] = descriptor()
    return {
        "docs/options.md": "\n".join(options_page()) + "\n",
        **{name: json.dumps(content, indent=2, ensure_ascii=False) + "\n" for name, content in platforms.items()},
    }


if __name__ == "__main__":
    for name, content in generated().items():
        (ROOT / name).write_text(content, encoding="utf-8")
