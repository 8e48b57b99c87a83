"""The files of one group analysis: their names, their columns, and reading them back."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_psyclass.derivatives.output import SOFTWARE
from bids_psyclass.derivatives.storage import (
    intact,
    json_bytes,
    read_record,
    read_rows,
    record_bytes,
    table_bytes,
    write_atomically,
)
from bids_psyclass.version import FORMAT_VERSION

_COMMON = {
    "participant_id": "The person's id, or the first of their ids",
    "dataset": "The dataset that the id belongs to",
    "model": "The model",
    "class": "The people's diagnosis",
    "diagnosis": "The person's class",
    "channel": "The channel",
    "band": "The frequency band",
    "metric": "The metric",
    "repeat": "The repeat of the cross-validation, counted from 1",
    "fold": "The fold: a number, a site, holdout or external",
    "ci_low": "Lower end of the 95% interval over people",
    "ci_high": "Upper end of the 95% interval over people",
    "p": "Two-sided p-value",
    "p_holm": "The p-value after Holm's correction for all rows of its kind",
}


def _columns(names: str, **own: str) -> dict[str, str]:
    return {name: own.get(name) or _COMMON[name] for name in names.split()}


QUALITY_FIGURES = {
    "date": "Day of the recording",
    "original_sfreq_hz": "Sampling rate of the raw file, in Hz",
    "original_channel_count": "Channels in the raw file, of any type",
    "duration_s": "Length of the raw file, in seconds",
    "usable_s": "Seconds that remain after cleaning",
    "eye_state": "closed, open, mixed or unmarked",
    "amplitude_uv": "Typical standard deviation of one second, in µV",
    "mains_power_db": "The mains peak against its neighbours before filtering, in dB",
    "muscle_power_db": "Density in 35–47 Hz before filtering, in dB against 1 µV²/Hz",
    "rejected_share": "Share of the wanted signal that was rejected",
}
TABLES = {
    "predictions": _columns(
        "participant_id dataset person site model repeat fold diagnosis predicted prediction_set",
        person="A key that is unique over all datasets",
        site="The recording site",
        predicted="The most probable class, by a model that never saw this person",
        prediction_set="The classes that cannot be ruled out, joined by |",
    ),
    "metrics": _columns(
        "model scope metric value ci_low ci_high",
        scope="all, holdout, class:X, site:X or pair:A|B",
        value="The mean over repeats",
    ),
    "saliency": _columns(
        "model method class channel band value",
        method="occlusion, channel_occlusion or gradcam",
        value="Evidence for the class in log odds, as a mean over its held-out people",
    ),
    "audit": _columns(
        "check status value detail",
        check="What was checked",
        status="ok or warn",
        value="For a confound, the cross-validated AUC with which it alone tells the diagnosis",
        detail="The finding in words",
    ),
    "quality": _columns(
        "participant_id file status reason dataset diagnosis interpolated",
        file="The raw recording",
        status="used or skipped",
        reason="Why it was skipped",
        interpolated="The channels that were interpolated",
    )
    | QUALITY_FIGURES,
    "spectra": _columns(
        "class frequency value ci_low ci_high",
        frequency="Frequency in Hz",
        value="Share of the power in one Hz, averaged over channels, in dB; the class mean",
    ),
    "bandpower": _columns("class channel band value", value="The band's share of the channel's power; the class mean"),
    "connectivity": _columns(
        "class band channel other value", other="The second channel", value="Coherence; the class mean"
    ),
    "loss": _columns(
        "model repeat fold epoch training validation",
        epoch="The epoch, counted from 1",
        training="Cross-entropy of the training windows",
        validation="Cross-entropy of the training people who were set aside, if any",
    ),
    "comparison": _columns(
        "model other metric difference ci_low ci_high p p_holm",
        other="The model that it is compared with, on the same people",
        difference="The model's value less the other's",
    ),
    "leakage": _columns(
        "model split metric value valid",
        split="person, or window for windows split at random",
        value="Share of the test windows that are classed rightly",
        valid="no where the same people are on both sides of the split",
    ),
    "ablation": _columns(
        "model ablation part metric value ci_low ci_high",
        ablation="band (alone), bands (added one by one) or region (alone)",
        part="What the model was shown",
        value="The mean over repeats",
    ),
    "correlation": _columns(
        "model class column against n_people rho ci_low ci_high p p_holm",
        column="The score",
        against="output (the probability of the class) or a principal component of the features",
        n_people="People of the class who have the score",
        rho="Spearman's correlation",
    ),
    "embedding": _columns(
        "model method participant_id dataset diagnosis x y",
        method="umap or pca",
        x="First coordinate of the held-out features, aligned across folds",
        y="Second coordinate",
    ),
    "attention": _columns(
        "model kind class name other value",
        kind="connectivity, channel_weight or region_weight; with _evidence, what these add to the class's log odds",
        name="The channel or region",
        other="The second channel of a connection",
        value="The mean over the class's held-out people",
    ),
}

Rows = Iterable[Iterable[object]]


def probability_columns(classes: Sequence[str]) -> dict[str, str]:
    return {f"p_{name}": f"Calibrated probability of {name}, if all classes were equally common" for name in classes}


def described(columns: Mapping[str, str], **more: object) -> dict[str, Any]:
    """A table's sidecar."""
    about = {name: {"Description": text} for name, text in columns.items()}
    return {**about, **more, "Software": SOFTWARE, "FormatVersion": FORMAT_VERSION}


def as_label(text: str) -> str:
    """Text from a dataset, made fit for a file name."""
    return re.sub("[^A-Za-z0-9]", "", text)[:40] or "x"


@dataclass(frozen=True)
class Analysis:
    """One analysis in an output folder. Its record is written last, and lists the other files."""

    root: Path
    name: str

    def relative(self, ending: str) -> str:
        return f"group/desc-{self.name}_{ending}"

    def path(self, ending: str) -> Path:
        return self.root / self.relative(ending)

    @property
    def report(self) -> Path:
        return self.path("report.html")

    def model_folder(self, model: str) -> str:
        return f"models/{self.name}/{model}"

    def record(self) -> dict[str, Any] | None:
        return read_record(self.path("analysis.json"))

    def write_record(self, record: Mapping[str, Any]) -> None:
        write_atomically(self.path("analysis.json"), record_bytes(record))

    def finished(self, key: str) -> bool:
        record = self.record() or {}
        return record.get("Key") == key and intact(self.root, record["Outputs"])

    def rows(self, table: str) -> list[dict[str, str]]:
        path = self.path(f"{table}.tsv")
        return read_rows(path) if path.exists() else []

    def table_files(
        self, table: str, rows: Rows, sources: Sequence[str], settings: Mapping[str, Any], classes: Sequence[str]
    ) -> dict[str, bytes]:
        """A table and its sidecar, by their paths in the output folder."""
        columns = TABLES[table] | (probability_columns(classes) if table == "predictions" else {})
        return {
            self.relative(f"{table}.tsv"): table_bytes(list(columns), rows),
            self.relative(f"{table}.json"): json_bytes(described(columns, Sources=sources, Settings=settings)),
        }

    def remove_others(self, kept: Iterable[str]) -> None:
        """Remove what an earlier run of this analysis wrote and this one did not."""
        keep = {self.path("analysis.json"), self.report, *(self.root / name for name in kept)}
        models = self.root / "models" / self.name
        own = [path for name in MODEL_FILES for path in models.glob(f"*/{name}")]
        own += [path for ending in ("statmap", *TABLES) for path in self.root.glob(self.relative(f"*{ending}.*"))]
        for path in set(own) - keep:
            path.unlink()
        for folder in models.glob("*/"):
            if not any(folder.iterdir()):
                folder.rmdir()


MODEL_FILES = ("weights.safetensors", "README.md", "model.json")
