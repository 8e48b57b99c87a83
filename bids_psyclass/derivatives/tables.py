"""The tables that every analysis has, or that other commands read. An optional result declares its own.

A released table keeps its columns, and new ones go at its end.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any, get_args, get_type_hints

from bids_psyclass.derivatives.rows import column, columns

#: The cells of `fold` that stand for a kind of fold, and those of `site` that stand for several sites.
HOLDOUT, EXTERNAL = "holdout", "external"
ALL_SITES, SMALL_SITES = "all", "small sites"


class About:
    """The descriptions of columns that many tables have."""

    ID = "The participant's id, or the first of their ids"
    DATASET = "The dataset that the id belongs to"
    MODEL = "The model"
    CLASS = "The participants' diagnosis"
    DIAGNOSIS = "The participant's class"
    CHANNEL = "The channel"
    BAND = "The frequency band"
    METRIC = "The metric"
    REPEAT = "The repeat of the cross-validation, counted from 1"
    FOLD = "The fold: a number, a site, holdout or external"
    LOW = "Lower end of the 95% confidence interval over participants"
    HIGH = "Upper end of the 95% confidence interval over participants"
    P = "Two-sided p-value"
    P_HOLM = "The p-value after Holm's correction for all rows of its kind"


_PREDICTED = "The most probable class, by a model that never saw this participant"
_SET = "The classes that cannot be ruled out, joined by |"
_PROBABILITY = "Calibrated probability of {}, if all classes were equally common"


_SESSION = "The sessions that are scored together, joined by |"
_TASK = "The tasks that are scored together, joined by |"
_SCORE = "The predicted score, by a model that never saw this participant"
_END = "{} end of the prediction interval; n/a if none can be promised"
_NOVEL = "true if the recording is unlike the training participants'; nothing is then ruled out"


@dataclass(frozen=True)
class ScoredRow:
    """A participant under one label, or one of their sessions."""

    participant_id: str = column(About.ID)
    dataset: str = column(About.DATASET)
    person: str = column("A key that is unique over all datasets")
    site: str | None = column("The recording site")
    model: str = column(About.MODEL)
    repeat: int = column(About.REPEAT)
    fold: str = column(About.FOLD)
    diagnosis: str = column(About.DIAGNOSIS)


@dataclass(frozen=True)
class PredictionRow(ScoredRow):
    predicted: str = column(_PREDICTED)
    prediction_set: str = column(_SET)
    probabilities: dict[str, float] = columns("p_", _PROBABILITY)
    session: str | None = column(_SESSION)
    task: str | None = column(_TASK)


@dataclass(frozen=True)
class ScoreRow(ScoredRow):
    session: str | None = column(_SESSION)
    task: str | None = column(_TASK)
    observed: float = column("The score in the table")
    predicted: float = column(_SCORE)
    low: float = column(_END.format("Lower"))
    high: float = column(_END.format("Upper"))


@dataclass(frozen=True)
class RecordingScoreRow:
    participant_id: str = column(About.ID)
    model: str = column(About.MODEL)
    predicted: float = column("The score by the saved model; Warnings says if it was trained on this participant")
    low: float = column(_END.format("Lower"))
    high: float = column(_END.format("Upper"))
    novel: str = column(_NOVEL)


@dataclass(frozen=True)
class RecordingPredictionRow:
    """A saved model's answer for one recording."""

    participant_id: str = column(About.ID)
    model: str = column(About.MODEL)
    predicted: str = column("The most probable class; Warnings says if the model was trained on this participant")
    prediction_set: str = column(_SET)
    probabilities: dict[str, float] = columns("p_", _PROBABILITY)
    novel: str | None = column(_NOVEL)


@dataclass(frozen=True)
class MetricRow:
    model: str = column(About.MODEL)
    scope: str = column(
        "all, holdout, class:X, site:X, sex:X, age:X, pair:A|B, fold:N of the first repeat, "
        "or new_site, whose interval is a prediction interval"
    )
    metric: str = column(About.METRIC)
    value: float | None = column("The mean over repeats")
    ci_low: float | None = column(About.LOW)
    ci_high: float | None = column(About.HIGH)


@dataclass(frozen=True)
class SaliencyRow:
    model: str = column(About.MODEL)
    method: str = column("occlusion, channel_occlusion or gradcam")
    class_: str = column(About.CLASS)
    channel: str = column(About.CHANNEL)
    band: str = column(About.BAND)
    value: float = column(
        "Evidence for the class in log odds, or in the unit of a score, as a mean over its held-out participants; "
        "n/a where the model cannot see the channel or band"
    )


@dataclass(frozen=True)
class GroupSaliencyRow(SaliencyRow):
    ci_low: float = column(About.LOW)
    ci_high: float = column(About.HIGH)
    fold_agreement: float = column("The share of folds, joined into at most five groups, whose mean has the same sign")
    stable: str | None = column(
        "true if it is not zero at a false discovery rate of 5%, and four fifths of the folds agree"
    )


@dataclass(frozen=True)
class AddedValueRow:
    model: str = column(About.MODEL)
    metric: str = column(About.METRIC)
    covariates_only: float = column("Of a regression on the covariates, with curves and interactions, out of fold")
    with_eeg: float = column("Of the same with the model's output")
    difference: float = column("The second minus the first")
    ci_low: float = column(About.LOW)
    ci_high: float = column(About.HIGH)
    p: float | None = column(
        "One-sided score test that the output adds nothing; it is more powerful than the confidence interval"
    )


@dataclass(frozen=True)
class CohortRow:
    class_: str = column(About.CLASS)
    variable: str = column("people, age, sex, site or a column that a flag names")
    level: str | None = column("The category, or unknown; n/a for a number")
    n: int = column("Participants in the category, or with the number")
    mean: float | None = column("The number's mean")
    sd: float | None = column("Its standard deviation")


@dataclass(frozen=True)
class CohortTestRow:
    variable: str = column("As in the table of the cohort")
    test: str = column("The test of whether the classes differ in it")
    n: int = column("Participants in the test, each counted once")
    statistic: float | None = column("t, F or chi-squared; n/a for Fisher's exact test")
    p: float = column("The p-value, not corrected")


@dataclass(frozen=True)
class AuditRow:
    check: str = column("What was checked")
    status: str = column("ok, warn or unchecked")
    value: float | None = column("For a confound, the cross-validated AUC with which it alone predicts the diagnosis")
    detail: str = column("The finding in words")


@dataclass(frozen=True)
class QualityRow:
    participant_id: str = column(About.ID)
    file: str = column("The raw recording")
    status: str = column("used or skipped")
    reason: str | None = column("Why it was skipped")
    dataset: str = column(About.DATASET)
    diagnosis: str | None = column(About.DIAGNOSIS)
    interpolated: str | None = column("The channels that were interpolated")
    date: str | None = column("Day of the recording")
    original_sfreq_hz: float | None = column("Sampling rate of the raw file, in Hz")
    original_channel_count: int | None = column("Channels in the raw file, of any type")
    duration_s: float | None = column("Length of the raw file, in seconds")
    usable_s: float | None = column("Seconds that remain after cleaning")
    eye_state: str | None = column("closed, open, mixed or unmarked")
    amplitude_uv: float | None = column("Typical standard deviation of one second, in µV")
    mains_power_db: float | None = column("The mains peak against its neighbours before filtering, in dB")
    muscle_power_db: float | None = column("Density in 35–47 Hz before filtering, in dB against 1 µV²/Hz")
    rejected_share: float | None = column("Share of the wanted signal that was rejected")


@dataclass(frozen=True)
class SiteRow:
    site: str = column("The pooled dataset, or the summary")
    deviations: str | None = column("Its scientific settings that differ from the protocol, or none; n/a if unknown")
    local_settings: str | None = column("The local settings that it used, which are not deviations")
    task: str | None = column("The tasks of its recordings; in a summary, other stands for those of under five")
    eye_state: str | None = column("closed, open, mixed or unmarked; or other, likewise")
    length_s: int | None = column("Mean length of a recording after cleaning, in seconds")
    adjusted_for: str | None = column("With --meta, the covariates that its effects are adjusted for")
    checksum: str | None = column("With --meta, the SHA-256 checksum of the protocol that it ran")


@dataclass(frozen=True)
class ConfusionRow:
    model: str = column(About.MODEL)
    unit: str = column(
        "person, or window: a network's own prediction for each window, with each participant counting the same"
    )
    class_: str = column(About.CLASS)
    predicted: str = column("The predicted class")
    share: float = column("Share of the class that is given the predicted one, without the held-out group")


#: The kinds of effect, and the families within which each kind is corrected.
GROUP, STATE, INTERACTION, SCORE = "group", "state", "interaction", "score"
PRIMARY, EXPLORATORY = "primary", "exploratory"


@dataclass(frozen=True)
class Contrast:
    """What an effect compares: one class with a reference class, or without one the values of a score."""

    cases: str
    reference: str | None = None
    within: str | None = None  #: the diagnosis that it is confined to
    change: str | None = None  #: the label of the states whose difference is compared, for an interaction

    @property
    def label(self) -> str:
        """Its cell in the table of effects."""
        label = self.cases if self.reference is None else f"{self.cases} vs {self.reference}"
        label += f" in {self.within}" if self.within else ""
        return f"{label}, change ({self.change})" if self.change else label

    @classmethod
    def labelled(cls, label: str, classes: Iterable[str]) -> "Contrast":
        """Find the pair of classes that has a label. Any other label is a score's."""
        return next((found for pair in permutations(classes, 2) if (found := cls(*pair)).label == label), cls(label))


@dataclass(frozen=True)
class EffectRow:
    marker: str = column("The marker, as <measure>[_<band>]_<place>")
    contrast: str = column("One class or state against another, or a score; the last four columns have its parts")
    site: str = column("The site, or all for the effect at the sites analysed")
    n: int = column("Participants who have the marker")
    effect: float = column("Hedges' g, positive where the first-named are higher; for a score, over two of its SDs")
    ci_low: float = column("Lower end of the 95% confidence interval, not corrected")
    ci_high: float = column("Upper end of the 95% confidence interval, not corrected")
    p: float = column(About.P)
    p_corrected: float | None = column("Over all markers and contrasts of its kind; for the site all only")
    heterogeneity: float | None = column(
        "I², from 0 to 1: the share of the variance between sites that is not sampling error"
    )
    se: float = column("The effect's standard error")
    n_fewer: int = column("Participants in the smaller of the two groups, or on the emptier side of a score's mean")
    kind: str | None = column("group, state (within participants), interaction (of diagnosis and state) or score", None)
    family: str | None = column("primary or exploratory", None)
    p_family: float | None = column("Corrected over its kind and family; for the site all only", None)
    q_fdr: float | None = column("Benjamini and Hochberg's q over the exploratory rows of its kind", None)
    new_site_low: float | None = column(
        "Lower end of the 95% prediction interval for a new site; it needs four sites", None
    )
    new_site_high: float | None = column("Upper end of that interval", None)
    explained_by: str | None = column(
        "The audited differences between the groups that could explain it, joined by |", None
    )
    r: float | None = column("For a score, its partial correlation with the marker", None)
    cases: str | None = column("The first-named class or state, or the score", None)
    reference: str | None = column("The class or state that it is compared with", None)
    within: str | None = column("The diagnosis that the contrast is confined to", None)
    change: str | None = column("For an interaction, the states whose difference is compared", None)

    @property
    def compared(self) -> Contrast:
        return Contrast(self.cases or self.contrast, self.reference, self.within, self.change)

    def comparing(self, contrast: Contrast) -> "EffectRow":
        return replace(self, contrast=contrast.label, **vars(contrast))


@dataclass(frozen=True)
class Tables:
    """An analysis's tables, each under the name of its file. One without rows is not written."""

    predictions: list[PredictionRow | ScoreRow]
    metrics: list[MetricRow]
    audit: list[AuditRow]
    quality: list[QualityRow]
    addedvalue: list[AddedValueRow]
    cohort: list[CohortRow]
    sessions: list[PredictionRow | ScoreRow]
    confusion: list[ConfusionRow]
    cohorttests: list[CohortTestRow] = field(default_factory=list)
    sites: list[SiteRow] = field(default_factory=list)
    optional: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def read(cls, rows: Callable[[str, Any], list[Any]], optional: Mapping[str, type]) -> "Tables":
        """Get each table from a function of its name and the type of its rows."""
        hints = {name: hint for name, hint in get_type_hints(cls).items() if name != "optional"}
        usual = {name: rows(name, get_args(hint)[0]) for name, hint in hints.items()}
        return cls(**usual, optional={name: rows(name, kind) for name, kind in optional.items()})

    def with_rows(self) -> dict[str, list[Any]]:
        every = {name: rows for name, rows in vars(self).items() if name != "optional"} | self.optional
        return {name: rows for name, rows in every.items() if rows}
