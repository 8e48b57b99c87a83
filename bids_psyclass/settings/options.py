"""The settings, in groups. A step takes only the group it uses."""

from dataclasses import dataclass, fields
from typing import Any

from bids_psyclass.bands import NAMED_BANDS, Band, bands_within
from bids_psyclass.settings.kinds import (
    BANDS,
    PATH,
    SWITCH,
    TABLE,
    TABLES,
    TEXT,
    Declaration,
    choice,
    integer,
    matching,
    number,
    option,
)

LEVELS = ("participant", "group")
CONNECTIVITY_MEASURES = ("coh", "imcoh", "plv", "wpli", "aec", "te")
#: Each is a module of `signal/markers/`. Tables list their markers in this order.
MARKER_GROUPS = ("spectral", "connectivity", "complexity", "microstates")
RECIPES = ("muchfnet", "attention", "mcrnn", "gabor-lstm", "sparnet")
#: The settings that --robustness can vary.
CHOICES = ("reference", "ica", "reject", "l_freq", "h_freq", "max_duration", "band", "confounds")
MOST_VARIANTS = 256
_LABEL = "[A-Za-z0-9]{1,64}"


@dataclass(frozen=True)
class Selection:
    """Select"""

    participant_label: tuple[str, ...] = option(
        (),
        matching(".+", "a label", "sub-"),
        "Participants to use, with or without sub-. Default: all.",
        "LABEL",
        many=True,
    )
    session_label: tuple[str, ...] = option(
        (),
        matching(".+", "a label", "ses-"),
        "Sessions to use, with or without ses-. Default: all.",
        "LABEL",
        many=True,
    )
    task: tuple[str, ...] = option(
        (),
        matching(".+", "a label", "task-"),
        "Tasks to use. Default: rest, found by name, eyes closed first.",
        "LABEL",
        many=True,
        aliases=("task_id",),
    )
    bids_filter_file: str | None = option(
        None, PATH, 'JSON file of entities that recordings must have, as in {"eeg": {"run": 1}}.', "FILE"
    )
    filters: dict[str, Any] = option({}, TABLE, "The same entities, as a table in the config file.")
    where: tuple[str, ...] = option(
        (),
        TEXT,
        "Use the recordings that fit any of these rules, as in 'group==control' 'medication==off'.",
        "RULE",
        many=True,
    )


@dataclass(frozen=True)
class Eyes:
    """Eye state"""

    eyes: str = option(
        "auto",
        choice("auto", "closed", "open", "any"),
        "Eye state to use. auto takes closed eyes where they are marked, else everything.",
    )
    eyes_closed_events: tuple[str, ...] = option(
        (), TEXT, "Event values that mark closed eyes, where their wording does not say so.", "VALUE", many=True
    )
    eyes_open_events: tuple[str, ...] = option((), TEXT, "Event values that mark open eyes.", "VALUE", many=True)


@dataclass(frozen=True)
class Labelling:
    """Label"""

    label_column: str | None = option(
        None, TEXT, "Column with the diagnosis. Default: the first of diagnosis, dx, group, condition, type.", "COLUMN"
    )
    labels: str | None = option(
        None, PATH, "CSV, TSV, xlsx or REDCap export whose columns are added to those of participants.tsv.", "FILE"
    )
    label_rule: tuple[str, ...] = option(
        (), TEXT, "Classes from other columns, as in 'MDD:BDI>=13' 'control:BDI<=7'.", "CLASS:RULE", many=True
    )
    label_map: tuple[str, ...] = option(
        (), matching(r".*\S.*=.*\S.*", "OLD=NEW"), "Rename or merge labels.", "OLD=NEW", many=True
    )
    classes: tuple[str, ...] = option((), TEXT, "Classes to keep. Default: all.", "CLASS", many=True)
    positive_class: str | None = option(
        None, TEXT, "Of two classes, the one that sensitivity refers to. Default: the one that is not control.", "CLASS"
    )
    site_column: str | None = option(
        None, TEXT, "Column with the recording site. Default: site, if there is one.", "COLUMN"
    )
    person_column: str | None = option(
        None, TEXT, "Column that is the same for all ids of one participant, who then counts once.", "COLUMN"
    )
    label_entity: str | None = option(
        None,
        choice("session", "task", "acq", "run", "eyes"),
        "Take the label from this part of each recording's name. "
        "eyes compares open with closed eyes, also within one file.",
    )
    target: str | None = option(None, TEXT, "Column of numbers to predict, such as a symptom score.", "COLUMN")


@dataclass(frozen=True)
class Cleaning:
    """Clean"""

    l_freq: float = option(0.5, number(0.05, 100), "Lower edge of the band-pass filter.", "HZ")
    h_freq: float = option(45.0, number(4, 500), "Upper edge of the band-pass filter.", "HZ")
    notch: float | str = option(
        "auto",
        number(10, 500, ("auto", "none")),
        "Frequency to remove, with its harmonics. auto takes the mains, when it is inside the band.",
        "auto|none|HZ",
    )
    sfreq: int = option(128, integer(32, 2048), "Sampling rate of the cleaned signal.", "HZ")
    reference: tuple[str, ...] = option(
        ("average",),
        TEXT,
        "New reference: average, none (as recorded) or channel names. Unless it is given, a tiny montage gets none.",
        "NAME",
        many=True,
    )
    ica: str = option(
        "none",
        choice("none", "eog", "iclabel"),
        "Remove independent components: eog those that follow the eyes, iclabel those that ICLabel calls artefacts.",
    )
    iclabel_scale: str = option(
        "eeglab",
        choice("eeglab", "mne"),
        "The components' scale for ICLabel: eeglab is the one that it was trained on, and mne that of release 0.2.",
    )
    reject: float | str = option(
        "auto",
        number(1, words=("auto", "none")),
        "Reject seconds of high amplitude: by a threshold that adapts to the recording, never, or beyond ± a value.",
        "auto|none|MICROVOLTS",
    )
    max_duration: float | None = option(
        None, number(6), "Use only the first so many clean seconds of each recording, for equal lengths.", "SECONDS"
    )

    @property
    def passband(self) -> Band:
        return Band("", self.l_freq, self.h_freq)  # Saved models store this empty name.

    @property
    def average_reference(self) -> bool:
        return self.reference[0].lower() == "average"

    @property
    def reference_channels(self) -> tuple[str, ...]:
        return () if self.reference[0].lower() in ("average", "none") else self.reference


@dataclass(frozen=True)
class Inclusion:
    """Review"""

    review: str | None = option(
        None, PATH, "Table of decisions on recordings, channels and spans, as the pages save it. It is kept.", "FILE"
    )
    min_duration: float | None = option(
        None, number(0), "Exclude a recording of which fewer seconds remain after cleaning.", "SECONDS"
    )
    max_rejected: float | None = option(
        None, number(0, 1), "Exclude a recording of which a larger share is rejected.", "FRACTION"
    )

    @property
    def criteria(self) -> dict[str, float | None]:
        return {"min_duration": self.min_duration, "max_rejected": self.max_rejected}


@dataclass(frozen=True)
class Measures:
    """Measure"""

    connectivity: tuple[str, ...] = option(
        ("coh", "wpli"),
        choice(*CONNECTIVITY_MEASURES),
        "Connectivity measures to write, one matrix per band.",
        many=True,
    )
    source_maps: bool = option(False, SWITCH, "Write eLORETA maps of band power, and t-maps against controls.")
    bands: dict[str, tuple[float, float]] = option(
        dict(NAMED_BANDS), BANDS, "The named bands in Hz, lower edge included. Replaces all five."
    )


@dataclass(frozen=True)
class Training:
    """Train"""

    model: tuple[str, ...] = option(
        ("ensemble",),
        TEXT,
        "Models to score, all, or none for markers alone. The first gives the headline result.",
        "NAME",
        many=True,
    )
    channels: tuple[str, ...] = option(
        ("1020",),
        TEXT,
        "Channels for the models: 1020 (those of the 19 standard positions that everyone has, or all of a smaller "
        "montage), all, or names.",
        "NAME",
        many=True,
    )
    band: str | None = option(None, TEXT, "Show the models one band only.", "NAME|LOW-HIGH")
    max_epochs: int | None = option(
        None, integer(1), "Most epochs that a network trains for. Default: the network's own.", "N"
    )
    device: str = option("auto", choice("auto", "cpu", "cuda"), "Where networks train.")
    precision: str = option("float32", choice("float32", "bfloat16"), "Arithmetic that networks train in.")
    recipe: str | None = option(
        None, choice(*RECIPES), "A paper's own preprocessing, schedule and protocol. Other settings override it."
    )
    models: dict[str, dict[str, Any]] = option({}, TABLES, "Options of single models, as in [models.forest].")


@dataclass(frozen=True)
class Evaluation:
    """Evaluate"""

    cv: str = option(
        "kfold", choice("kfold", "leave-one-out", "leave-pair-out", "site"), "How participants are split into folds."
    )
    folds: int = option(5, integer(2), "Number of folds for kfold.", "N")
    repeats: int = option(1, integer(1, 1000), "Number of repeats, each with new folds and seeds.", "N")
    holdout: float | None = option(
        None, number(0.01, 0.9), "Share of participants to keep out of cross-validation and score apart.", "FRACTION"
    )
    permutations: int = option(0, integer(0, 1_000_000), "Number of permutations of the diagnoses, for a p-value.", "N")
    coverage: float = option(
        0.9, number(0.5, 0.999), "How often a prediction set or interval should contain the true value.", "FRACTION"
    )
    leakage_check: bool = option(
        False, SWITCH, "Also show the invalid score of a network whose windows are split at random."
    )
    ablate: tuple[str, ...] = option(
        (), choice("bands", "regions"), "Score the models on parts of the input.", many=True
    )
    confounds: tuple[str, ...] = option(
        (), TEXT, "Columns that each model's output is adjusted for, inside each fold.", "COLUMN", many=True
    )
    correlate: tuple[str, ...] = option(
        (),
        TEXT,
        "Clinical scores to correlate with the markers and the models' output, within each group of patients.",
        "COLUMN",
        many=True,
    )
    embedding: str = option("umap", choice("umap", "pca"), "How a network's features are drawn in two dimensions.")
    random_seed: int = option(0, integer(0, 2**32 - 1), "Seed of the folds and the models.", "N")
    covariates: tuple[str, ...] = option(
        (),
        TEXT,
        "Columns that a model must add to. Age, sex and the site always count, where known.",
        "COLUMN",
        many=True,
    )
    prevalence: float | None = option(
        None, number(0.0001, 0.9999), "Share of patients where it would be used, for predictive values.", "FRACTION"
    )
    markers: tuple[str, ...] = option(
        ("spectral", "connectivity"),
        choice(*MARKER_GROUPS, "none"),
        "Groups of markers to measure in each participant, and to compare between the classes.",
        many=True,
    )
    normative: bool = option(False, SWITCH, "Fit each marker's norm on the controls, and give everyone's deviations.")
    primary: tuple[str, ...] = option(
        (),
        TEXT,
        "The markers that the study set out to test, as in relpower_theta_all or 'relpower_*_frontal'. "
        "Default: ten common measures.",
        "MARKER",
        many=True,
    )
    robustness: bool = option(
        False, SWITCH, "Repeat the headline model and the primary markers over a grid of defensible choices."
    )
    grid: dict[str, Any] = option({}, TABLE, "The choices of --robustness. A config file has them as [robustness].")
    learning_curve: bool = option(False, SWITCH, "Score the models on growing shares of the training participants.")
    keep_together: str | None = option(
        None,
        TEXT,
        "Participants who share a value, such as a family, stay in one fold and count as dependent.",
        "COLUMN",
    )

    @property
    def columns(self) -> list[str]:
        """The columns of the participants' tables that these settings name."""
        return [*self.covariates, *self.confounds, *self.correlate, *filter(None, [self.keep_together])]


@dataclass(frozen=True)
class Sites:
    """Sites"""

    pool: tuple[str, ...] = option((), PATH, "Other sites' output folders, to analyse with this one.", "DIR", many=True)
    harmonize: str = option(
        "auto",
        choice("auto", "none", "center", "combat", "controls"),
        "How differences between sites are removed. auto centres each site whose mix of classes is like the cohort's; "
        "controls aligns sites on their controls, and with --apply-model saves a local model.",
    )


@dataclass(frozen=True)
class Reuse:
    """Reuse"""

    apply_model: str | None = option(
        None, PATH, "Folder of a saved model, to apply to each recording or to validate on this cohort.", "DIR"
    )
    fine_tune: bool = option(False, SWITCH, "Also score the applied network after adapting it to this cohort.")


@dataclass(frozen=True)
class Execution:
    """Run"""

    config: str | None = option(None, PATH, "TOML file of settings. Flags override it.", "FILE")
    desc: str = option(
        "preproc",
        matching(_LABEL, "a label of letters and digits", "desc-"),
        "Label of this preprocessing. One folder can hold several.",
        "LABEL",
    )
    analysis: str = option(
        "main",
        matching(_LABEL, "a name of letters and digits"),
        "Name of this group analysis. One folder can hold several.",
        "NAME",
    )
    nprocs: int | None = option(
        None, integer(1), "Number of worker processes. Default: the usable cores.", "N", aliases=("n_cpus",)
    )
    cluster: str | None = option(
        None,
        matching(r"local|slurm|\S+:\d+", "local, slurm or a scheduler's address such as tcp://host:8786"),
        "Run the tasks on a Dask cluster.",
        "local|slurm|ADDRESS",
    )
    slurm: dict[str, Any] = option({}, TABLE, "Resources of the jobs that --cluster slurm submits.")
    export_summary: str | None = option(
        None, PATH, "Also write figures about groups of five or more to this folder, for --meta.", "DIR"
    )
    export_archive: str | None = option(
        None,
        PATH,
        "Also write a copy for a public archive to this folder, without dates, paths or fingerprints.",
        "DIR",
    )
    dry_run: bool = option(False, SWITCH, "Say what would be used, and write nothing.")
    overwrite: bool = option(False, SWITCH, "Replace results made with other settings under the same label or name.")
    skip_bids_validator: bool = option(False, SWITCH, "Do not validate the input.", aliases=("skip_bids_validation",))
    verbose: bool = option(False, SWITCH, "Log each recording and fold.", aliases=("v",))

    @property
    def is_local(self) -> bool:
        """Whether the tasks run on this machine."""
        return self.cluster in (None, "local")


@dataclass(frozen=True)
class Settings:
    """All settings of a run."""

    selection: Selection
    eyes: Eyes
    labelling: Labelling
    cleaning: Cleaning
    inclusion: Inclusion
    measures: Measures
    training: Training
    evaluation: Evaluation
    sites: Sites
    reuse: Reuse
    execution: Execution

    @property
    def bands(self) -> tuple[Band, ...]:
        """The named bands, as far as the filter passes them."""
        named = (Band(name, *edges) for name, edges in self.measures.bands.items())
        return bands_within(named, self.cleaning.l_freq, self.cleaning.h_freq)


@dataclass(frozen=True)
class Option:
    """One setting with its name, group and default."""

    name: str
    group: str
    default: Any
    declaration: Declaration

    @property
    def flag(self) -> str | None:
        """The command-line flag. Tables exist in the config file only."""
        return None if self.declaration.kind.name == "table" else "--" + self.name.replace("_", "-")


GROUPS: dict[str, Any] = {group.name: group.type for group in fields(Settings)}

OPTIONS = {
    item.name: Option(item.name, group.__doc__, getattr(group(), item.name), item.metadata["declaration"])
    for group in GROUPS.values()
    for item in fields(group)
}
