"""The argument parser, made from the declared settings."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from bids_psyclass.errors import UsageError, suggestion
from bids_psyclass.models.registry import MODELS
from bids_psyclass.settings.options import OPTIONS, Option
from bids_psyclass.settings.resolve import shown
from bids_psyclass.version import __version__

USAGE = "bids_psyclass BIDS_DIR OUTPUT_DIR {participant,group} [options]\n       bids_psyclass --demo DIR"
USAGE += "\n       bids_psyclass --meta OUTPUT_DIR SUMMARY_DIR... [--config FILE]"
USAGE += "\n       bids_psyclass --import FOLDER TABLE\n       bids_psyclass --import TABLE BIDS_DIR"
PURPOSE = "Classify psychiatric diagnoses from resting EEG in BIDS, scored by participant. For research, not diagnosis."
#: `--help` shows these first, in the order in which a study meets them.
MOST_USED = (
    *("dry_run", "label_column", "label_map", "target", "task", "participant_label"),
    *("ica", "model", "cv", "covariates", "analysis", "nprocs"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        unknown = re.search(r"unrecognized arguments:.*?(--[\w-]+)", message)
        hint = suggestion(unknown[1], filter(None, (option.flag for option in OPTIONS.values()))) if unknown else ""
        raise UsageError(f"{message[0].upper()}{message[1:]}.{hint} See --help.")


def help_text(option: Option, own_models: bool = True) -> str:
    text = option.declaration.help
    if option.name == "model":
        text += f" The models are {', '.join(MODELS)}."
        if own_models:
            text += " FILE.py:NAME or MODULE:NAME is one of your own."
    has_default = option.default not in (None, (), {}) and option.default is not False
    return text + (f" Default: {shown(option.default)}." if has_default and option.flag else "")


def metavar(option: Option) -> str:
    return option.declaration.metavar or "|".join(option.declaration.kind.choices)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser("bids_psyclass", USAGE, PURPOSE, "Long flags take - or _.", add_help=False, allow_abbrev=False)
    parser.add_argument("bids_dir", nargs="?", metavar="BIDS_DIR", help="The raw BIDS dataset. It is only read.")
    parser.add_argument("output_dir", nargs="?", metavar="OUTPUT_DIR", help="The folder for the derivatives.")
    level = "participant cleans and measures; group does that too, then trains and reports."
    parser.add_argument("level", nargs="?", metavar="LEVEL", help=level)
    _add_options(parser.add_argument_group("Most used"), [OPTIONS[name] for name in MOST_USED])
    _add_commands(parser.add_argument_group("Other commands"))
    others = [option for option in OPTIONS.values() if option.flag and option.name not in MOST_USED]
    for title in dict.fromkeys(option.group for option in others):
        _add_options(parser.add_argument_group(title), [option for option in others if option.group == title])
    return parser


def _add_commands(group: Any) -> None:
    group.add_argument("--demo", metavar="DIR", help="Simulate a cohort in DIR/bids and analyse it into DIR/out.")
    group.add_argument(
        "--import",
        nargs=2,
        metavar=("FROM", "TO"),
        help="From a folder of EEG files, draft a table to fill in. From that table, write a BIDS dataset.",
    )
    group.add_argument(
        "--meta", nargs="+", metavar="DIR", help="Into the first DIR, combine the summaries in the others."
    )
    group.add_argument("--bids-exec-spec", action="store_true", help="Print the Boutiques descriptor.")
    group.add_argument("--version", action="version", version=f"bids_psyclass {__version__}", help="Print the version.")
    group.add_argument("-h", "--help", action="help", help="Print this.")


def _add_options(group: Any, options: Sequence[Option]) -> None:
    for option in options:
        aliases = [("--" if len(name) > 1 else "-") + name.replace("_", "-") for name in option.declaration.aliases]
        group.add_argument(option.flag, *aliases, help=help_text(option), default=argparse.SUPPRESS, **_action(option))


def _action(option: Option) -> dict[str, Any]:
    if option.declaration.kind.name == "switch":
        return {"action": "store_true"}
    return {"metavar": metavar(option)} | ({"nargs": "+", "action": "extend"} if option.declaration.many else {})


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    """Return the positional arguments, the program's own flags, and those settings that were given."""
    dashed = [re.sub(r"^--[\w-]+", lambda flag: flag[0].replace("_", "-"), argument) for argument in arguments]
    return vars(build_parser().parse_intermixed_args(dashed))
