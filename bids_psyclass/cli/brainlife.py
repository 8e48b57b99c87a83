"""A Brainlife task: read config.json, lay the inputs out as BIDS, run the app, and write the outputs."""

import json
import os
import re
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_psyclass.cli.main import guarded
from bids_psyclass.dataset.sidecars import read_json
from bids_psyclass.derivatives.analysis import AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.ownership import holds_files
from bids_psyclass.errors import MissingInputError, PsyclassError, UsageError, capitalised
from bids_psyclass.importing.layout import Place, filled_in, numbered, places_for, tables_of
from bids_psyclass.pipeline.launch import launch
from bids_psyclass.report.terms import terms_for
from bids_psyclass.settings.options import OPTIONS

_SIGNALS = (".edf", ".bdf", ".vhdr", ".set")
#: The files of a Brainlife EEG datatype, with their endings in BIDS.
_PARTS = re.compile(r"eeg\.(edf|bdf|vhdr|vmrk|eeg|set|fdt|json)|(channels|events|electrodes)\.tsv|coordsystem\.json")
_MOST_WARNINGS = 8
_MARKER = ".scratch"


def run_task(task: Path) -> None:
    """Run a task, and write the folders `derivatives` and `report`, and product.json."""
    try:
        config = read_json(task / "config.json")
        lay_out(config, task)
        level = config.get("level") or "group"
        result = launch(task / "bids", task / "derivatives", level, _options(config, task), own_models=False)
    except PsyclassError as error:
        _write_product(task, [{"type": "error", "msg": str(error)[:2000]}])
        raise
    if level == "group":
        analysis = AnalysisFiles(task / "derivatives", result.name.removeprefix("desc-").partition("_")[0])
        _publish(task, analysis.report)
        record = analysis.record()
        assert record
        _write_product(task, _summary(analysis, record), Verdict=record.verdict)
    else:
        _publish(task, min([*result.glob("desc-*_overview.html"), *result.glob("sub-*.html")]))
        _write_product(task, [{"type": "success", "msg": "Every recording was cleaned and measured."}])


def _recordings(config: Mapping[str, Any], task: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """Yield each signal file with the `meta` of its input, which Brainlife lists in the same order."""
    for key, value in config.items():
        paths = [task / item for item in (value if isinstance(value, list) else [value]) if isinstance(item, str)]
        signals = [path for path in paths if path.suffix.lower() in _SIGNALS and key not in OPTIONS]
        inputs = [item for item in config.get("_inputs", []) if key in item.get("keys", [item.get("id")])]
        if signals and len(inputs) != len(signals):
            raise UsageError(
                f"config.json has {len(signals)} files under {key} and {len(inputs)} entries for them in "
                "_inputs. Give each one."
            )
        yield from zip(signals, (item.get("meta") or {} for item in inputs), strict=False)


def lay_out(config: Mapping[str, Any], task: Path) -> None:
    """Lay the inputs out as `--import` does. The files are only linked, since they come with their sidecars."""
    recordings, root = list(_recordings(config, task)), task / "bids"
    if not recordings:
        raise MissingInputError(
            "config.json names no EEG file. Give inputs of the datatype neuro/eeg/edf, bdf, brainvision or eeglab."
        )
    for signal, meta in recordings:
        if not signal.exists() or not _text(meta, "subject"):
            raise MissingInputError(f"{signal} does not exist, or its input has no subject. Check the task's inputs.")
    places = _places([meta for _, meta in recordings])
    _start_afresh(root)
    facts = {}
    for (signal, meta), place in zip(recordings, places, strict=True):
        _link(signal, root / place.stem, meta)
        facts[place] = {key: _text(meta, key) or None for key in ("diagnosis", "site", "age", "sex")}
    for name, table in tables_of(filled_in(facts)).items():
        if table.key != "filename":
            (root / name).write_bytes(table.content)
    (root / "dataset_description.json").write_text(json.dumps({"Name": "Brainlife inputs", "BIDSVersion": "1.11.0"}))


def _start_afresh(folder: Path) -> None:
    """Empty one of the task's scratch folders, which a marker file tells from a user's folder of the same name."""
    if holds_files(folder) and not (folder / _MARKER).exists():
        raise UsageError(f"{folder} holds files that this task did not write. Move it, or run in an empty folder.")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / _MARKER).touch()


def _places(metas: Sequence[Mapping[str, Any]]) -> list[Place]:
    """Name the recordings. Each gets a run, which is counted if its input gives no number."""
    entities = (("sub", "subject"), ("ses", "session"), ("task",), ("acq", "acquisition"))
    texts = [[_text(meta, *keys) for meta in metas] for keys in entities]
    runs = [re.sub(r"^run-|\.0$", "", _text(meta, "run")) for meta in metas]
    places = numbered(places_for(texts, (run if run.isdecimal() else "" for run in runs)), always=True)
    if twice := [place.name for place, n in Counter(places).items() if n > 1]:
        raise UsageError(f"Two inputs would both be {twice[0]}. Remove one, or give it another run.")
    return places


def _text(meta: Mapping[str, Any], *keys: str) -> str:
    """Return the value of the first key that has one, or else an empty text."""
    return next((str(meta[key]).strip() for key in keys if meta.get(key) is not None), "")


def _link(signal: Path, stem: Path, meta: Mapping[str, Any]) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    beside = {path.name: path for path in signal.parent.iterdir() if _PARTS.fullmatch(path.name)}
    same_stem = {f"eeg{path.suffix.lower()}": path for path in signal.parent.iterdir() if path.stem == signal.stem}
    for ending, path in (beside | same_stem).items():
        Path(f"{stem}_{ending}").symlink_to(os.path.relpath(path.absolute(), stem.parent.resolve()))
    if "eeg.json" not in beside | same_stem:
        # Brainlife keeps a recording's sidecar in its meta, under the same keys.
        Path(f"{stem}_eeg.json").write_text(
            json.dumps({key: value for key, value in meta.items() if key[:1].isupper()})
        )


def _options(config: Mapping[str, Any], task: Path) -> dict[str, object]:
    """Pick the settings among the config's keys. A form leaves blanks, and gives a list as spaced words."""
    options: dict[str, object] = {"skip_bids_validator": True}
    for name, value in config.items():
        if name in OPTIONS and value not in (None, "", []):
            declared = OPTIONS[name].declaration
            if declared.kind.name == "path":
                value = [str(task / item) for item in value] if isinstance(value, list) else str(task / value)
            options[name] = (
                value.split() if declared.many and isinstance(value, str) and declared.kind.name != "path" else value
            )
    return options


def _publish(task: Path, page: Path) -> None:
    """Copy the page under the name that Brainlife's viewer opens, with what it links to."""
    report = task / "report"
    _start_afresh(report / "html")
    for path in [*(task / "derivatives").glob("*.html"), *page.parent.glob("desc-*.tsv")]:
        shutil.copy(path, report / "html" / path.name)
    if (page.parent / "figures").is_dir():
        shutil.copytree(page.parent / "figures", report / "html" / "figures")
    (report / "html" / "index.html").write_bytes(page.read_bytes().replace(b'href="../sub-', b'href="sub-'))


def _summary(analysis: AnalysisFiles, record: AnalysisRecord) -> list[dict[str, Any]]:
    metric, name = record.main_metric, capitalised(terms_for(record.target).metric)
    scores = {
        row.model: [round(number or 0, 3) for number in (row.value, row.ci_low, row.ci_high)]
        for row in analysis.tables().metrics
        if (row.scope, row.metric) == ("all", metric) and row.value is not None
    }
    values, lows, highs = ([score[place] for score in scores.values()] for place in range(3))
    errors = {
        "type": "data",
        "array": [round(high - value, 3) for high, value in zip(highs, values, strict=True)],
        "arrayminus": [round(value - low, 3) for low, value in zip(lows, values, strict=True)],
    }
    bars = {"type": "bar", "x": list(scores), "y": values, "error_y": errors}
    return [
        {"type": "success", "msg": " ".join([*record.headline, "For research, not diagnosis."])[:1000]},
        *({"type": "warning", "msg": warning[:400]} for warning in record.warnings[:_MOST_WARNINGS]),
        {"type": "plotly", "name": name, "data": [bars], "layout": {"yaxis": {"range": [min([0, *lows]), 1]}}},
    ]


def _write_product(task: Path, items: list[dict[str, Any]], **more: object) -> None:
    (task / "product.json").write_text(json.dumps({"brainlife": items, **more}))


if __name__ == "__main__":
    sys.exit(guarded(lambda: run_task(Path.cwd())))
