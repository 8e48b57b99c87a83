"""From what the user gave, on the command line, in a config file or in Python, to checked settings."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

from bids_psyclass.bands import Band, bands_within
from bids_psyclass.errors import UnknownLevelError, UsageError, listing, suggestion
from bids_psyclass.limits import MAX_CONFIG_BYTES, MAX_NESTING, LimitError, parse_nested, too_deep
from bids_psyclass.settings.kinds import Declaration
from bids_psyclass.settings.options import CHOICES, GROUPS, LEVELS, MOST_VARIANTS, OPTIONS, Cleaning, Settings
from bids_psyclass.textfiles import read_text
from bids_psyclass.version import CONFIG_VERSION

_ALIASES = {alias: option.name for option in OPTIONS.values() for alias in option.declaration.aliases}
_KEY_PART = r"""(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
#: The time and memory of `tomllib` grow with the square of the number of parts of a dotted key.
_DEEP_KEY = re.compile(rf"(?m)(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{MAX_NESTING}}}")


def check_level(level: str) -> None:
    if level not in LEVELS:
        raise UnknownLevelError(
            f"There is no analysis level {level}.{suggestion(level, LEVELS)} Use participant or group."
        )


def gather(options: Mapping[str, object]) -> dict[str, Any]:
    """Check and merge the values that the user chose: options override the config file, which overrides the recipe."""
    values = convert(options)
    if "config" in values:
        values = _over(read_config(Path(values["config"])), values)
    if "recipe" in values:
        with as_file(files(__package__) / "recipes" / f"{values['recipe']}.toml") as path:
            recipe = read_config(path)
        # Asking for folds means k-fold, whatever protocol the recipe has.
        values = _over(recipe | ({"cv": "kfold"} if "folds" in values else {}), values)
    return values


def _over(lower: dict[str, Any], upper: dict[str, Any]) -> dict[str, Any]:
    """Merge two sets of values, the upper winning. Models' options are merged one by one."""
    merged = lower | upper
    if "models" in lower and "models" in upper:
        tables = lower["models"] | upper["models"]
        merged["models"] = {name: lower["models"].get(name, {}) | table for name, table in tables.items()}
    return merged


def convert(options: Mapping[str, object], source: str = "") -> dict[str, Any]:
    """Check each value against its declaration. `source` names the file that they came from."""
    values: dict[str, Any] = {}
    for key, value in options.items():
        name = key.strip().replace("-", "_").lower()
        name = _ALIASES.get(name, name)
        if name == "robustness" and isinstance(value, Mapping):
            name, values["robustness"] = "grid", True
        if name not in OPTIONS:
            raise UsageError(f"{source or 'Options'}: there is no setting {key}.{suggestion(name, OPTIONS)}")
        if value is False and can_be_unset(name):
            values[name] = None
        elif value is not None:
            where = f"{source}: {key}" if source else OPTIONS[name].flag or name
            values[name] = convert_value(value, OPTIONS[name].declaration, OPTIONS[name].default, where)
    if "grid" in values:
        values["grid"] = _checked_grid(values["grid"], f"{source or 'Options'}: [robustness]")
    return values


def can_be_unset(name: str) -> bool:
    """Tell whether a setting is an optional number. `false` unsets it, also where a folder has recorded one."""
    return OPTIONS[name].default is None and OPTIONS[name].declaration.kind.name == "number"


def _checked_grid(grid: Mapping[str, object], where: str) -> dict[str, list[Any]]:
    """Check each choice's values as its setting's. "all" is no band or limit, and "equal" the shortest length."""
    checked = {}
    for key, items in grid.items():
        if (name := key.replace("-", "_").lower()) not in CHOICES:
            raise UsageError(
                f"{where} cannot vary {key}.{suggestion(name, CHOICES)} It can vary {listing(CHOICES, 20)}."
            )
        if not isinstance(items, list | tuple) or not items:
            raise UsageError(f'{where}: {key} must be a list of values, as in ica = ["none", "eog"].')
        option, words = OPTIONS[name], {"band": ["all"], "max_duration": ["all", "equal"]}.get(name, [])
        values = [
            item if item in words else convert_value(item, option.declaration, option.default, f"{where}: {key}")
            for item in items
        ]
        checked[name] = list(dict.fromkeys(values))
    if (size := math.prod(map(len, checked.values()))) > MOST_VARIANTS:
        raise UsageError(f"{where} gives {size:,} variants, and the limit is {MOST_VARIANTS}. Leave some values out.")
    return checked


def convert_value(value: object, declaration: Declaration, default: object, where: str) -> Any:
    """Check and convert one value. A setting that takes many values also takes a single one."""
    if not declaration.many:
        return _convert_item(value, declaration, where)
    items = value if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]
    return tuple(dict.fromkeys(_convert_item(item, declaration, where) for item in items)) or default


def _convert_item(value: object, declaration: Declaration, where: str) -> Any:
    try:
        return declaration.kind.convert(value)
    except ValueError as expected:
        raise UsageError(f"{where} must be {expected}, not {value!r:.200}.") from None


def _read_toml(path: Path) -> dict[str, Any]:
    fix = 'Write lines such as model = ["forest"].'
    try:
        text = read_text(path, MAX_CONFIG_BYTES, "Check that it is the config file.")
        if _DEEP_KEY.search(text):
            raise too_deep(str(path), fix)
        return parse_nested(lambda: tomllib.loads(text), str(path), fix)
    except LimitError as error:
        raise UsageError(str(error)) from None
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}. {fix}") from None


def read_config(path: Path) -> dict[str, Any]:
    """Read the settings of a TOML file. Paths in it are relative to the file."""
    content = _read_toml(path)
    version = content.pop("format_version", CONFIG_VERSION)
    if not isinstance(version, int | float):
        raise UsageError(f"{path}: format_version must be a number. Write format_version = {CONFIG_VERSION}.")
    if version not in range(1, CONFIG_VERSION + 1):
        raise UsageError(
            f"{path} has format_version {version!r}, and this release reads up to {CONFIG_VERSION}. "
            "Upgrade bids_psyclass."
        )
    values = convert(content, str(path))
    if "config" in values:
        raise UsageError(f"{path}: a config file cannot name another one. Remove its config line.")
    for name, value in values.items():
        if OPTIONS[name].declaration.kind.name == "path":
            many = OPTIONS[name].declaration.many
            values[name] = tuple(str(path.parent / item) for item in value) if many else str(path.parent / value)
    if "model" in values:
        values["model"] = tuple(str(path.parent / model) if ".py:" in model else model for model in values["model"])
    for table in values.get("models", {}).values():
        if isinstance(table.get("weights"), str):
            table["weights"] = str(path.parent / table["weights"])
    return values


def build(values: Mapping[str, Any]) -> Settings:
    """Build settings from checked values and the defaults, refusing combinations that cannot work."""
    groups = {
        name: group(**{item.name: values[item.name] for item in fields(group) if item.name in values})
        for name, group in GROUPS.items()
    }
    settings = Settings(**groups)
    _check_cleaning(settings)
    _check_combinations(settings)
    analysis_band(settings)
    return settings


def _check_combinations(settings: Settings) -> None:
    labelling, evaluation = settings.labelling, settings.evaluation
    if labelling.label_rule and (labelling.label_column or labelling.label_entity):
        other = "--label-column" if labelling.label_column else "--label-entity"
        raise UsageError(f"--label-rule and {other} both define the classes. Give one of them.")
    if labelling.label_entity == "eyes" and settings.eyes.eyes in ("open", "closed"):
        raise UsageError(f"--label-entity eyes compares both eye states, and --eyes {settings.eyes.eyes} keeps one.")
    for_classes = {
        "--label-entity": labelling.label_entity,
        "--positive-class": labelling.positive_class,
        "--prevalence": evaluation.prevalence,
        "--leakage-check": evaluation.leakage_check,
    }
    if labelling.target and (unfit := [flag for flag, value in for_classes.items() if value]):
        raise UsageError(f"{unfit[0]} is for classes, and {labelling.target} is predicted as a number. Leave it out.")
    if "none" in evaluation.markers and (len(evaluation.markers) > 1 or evaluation.normative or evaluation.primary):
        raise UsageError("--markers none cannot stand beside other markers, --primary or --normative. Leave it out.")
    if "none" in map(str.lower, settings.training.model):
        _check_markers_alone(settings)
    if settings.reuse.apply_model and evaluation.robustness:
        raise UsageError("--robustness varies the preprocessing, and a saved model brings its own. Leave one out.")
    if settings.reuse.apply_model and evaluation.learning_curve and not settings.reuse.fine_tune:
        raise UsageError("--learning-curve needs a model that learns here. Add --fine-tune, or leave it out.")
    if settings.reuse.fine_tune and not settings.reuse.apply_model:
        raise UsageError("--fine-tune needs a saved network to start from. Name its folder with --apply-model.")
    if settings.evaluation.cv == "site" and settings.sites.harmonize == "combat":
        raise UsageError(
            "--cv site cannot be used with --harmonize combat, since ComBat has no parameters for an unseen site. "
            "Use --harmonize center."
        )


def _check_markers_alone(settings: Settings) -> None:
    training, evaluation = settings.training, settings.evaluation
    if len(training.model) > 1 or "none" in evaluation.markers:
        raise UsageError("--model none cannot stand beside other models or --markers none. Leave one out.")
    for name in ("band", "ablate", "learning_curve", "leakage_check", "permutations", "prevalence"):
        if (vars(training) | vars(evaluation))[name]:
            raise UsageError(f"{OPTIONS[name].flag} needs a model, and --model none has none. Leave one out.")


def _check_cleaning(settings: Settings) -> None:
    cleaning = settings.cleaning
    if cleaning.h_freq - cleaning.l_freq < 2:
        raise UsageError(f"--h-freq {cleaning.h_freq:g} must be at least 2 Hz above --l-freq {cleaning.l_freq:g}.")
    if cleaning.h_freq > cleaning.sfreq / 2 - 2:
        raise UsageError(
            f"--sfreq {cleaning.sfreq} is too low for --h-freq {cleaning.h_freq:g}. "
            f"Raise --sfreq to {2 * cleaning.h_freq + 4:g} or more, or lower --h-freq."
        )
    if len(cleaning.reference) > 1 and {"average", "none"} & {name.lower() for name in cleaning.reference}:
        raise UsageError("--reference takes average, none or channel names, but no mixture of them.")
    if not settings.bands:
        raise UsageError("No named band lies between --l-freq and --h-freq. Widen the filter or change [bands].")


def whole_band(cleaning: Cleaning) -> Band:
    """Return the band that the filter passes from 1 Hz up."""
    return Band("all", max(1.0, cleaning.l_freq), cleaning.h_freq)


def analysis_band(settings: Settings) -> Band:
    """Resolve `--band` to the frequencies that the models see."""
    cleaning, text = settings.cleaning, settings.training.band
    if text is None:
        return whole_band(cleaning)
    named = {band.name.lower(): band for band in settings.bands}
    if text.lower() in named:
        return named[text.lower()]
    try:
        low, high = map(float, text.replace("–", "-").split("-"))
        return bands_within([Band(text, low, high)], cleaning.l_freq, cleaning.h_freq)[0]
    except (ValueError, IndexError):
        raise UsageError(
            f"--band must be one of {listing(named)}, or LOW-HIGH with at least 1 Hz inside the filter's "
            f"{cleaning.l_freq:g}–{cleaning.h_freq:g} Hz, not {text!r}."
        ) from None


def as_record(*groups: Any) -> dict[str, Any]:
    """Convert groups of settings to JSON values. Of a path, only the last part is kept."""
    record = {name: value for group in groups for name, value in asdict(group).items()}
    for name, value in record.items():
        if value and OPTIONS[name].declaration.kind.name == "path":
            record[name] = (
                Path(value).resolve().name if isinstance(value, str) else [Path(item).resolve().name for item in value]
            )
    for table in record.get("models", {}).values():
        if "weights" in table:
            table["weights"] = Path(str(table["weights"])).name
    return json.loads(json.dumps(record, default=str))


def as_recorded(record: Mapping[str, Any]) -> dict[str, Any]:
    """Add to stored settings those that they leave out because an earlier release had no choice."""
    return ({"iclabel_scale": "mne"} if record.get("ica") == "iclabel" else {}) | dict(record)


def differences(recorded: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Describe each setting whose wanted value is not the recorded one. A setting not recorded had its default."""
    found = []
    for name, value in wanted.items():
        before = recorded.get(name, json.loads(json.dumps(OPTIONS[name].default)))
        if before != value:
            found.append(f"{OPTIONS[name].flag or name} was {shown(before)}, now {shown(value)}")
    return found


def shown(value: object) -> str:
    """Format a setting's value as a user would type it."""
    if isinstance(value, list | tuple):
        return " ".join(map(shown, value)) or "unset"
    if isinstance(value, float):
        return f"{value:g}"
    return "unset" if value is None else str(value)
