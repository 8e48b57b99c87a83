"""Every table of predictions and group results. To add one, declare its row here and give it a field in `Tables`.

A released table keeps its columns, and new ones go at its end.
"""

from dataclasses import dataclass

from bids_psyclass.derivatives.rows import column, columns

_ID = "The person's id, or the first of their ids"
_DATASET = "The dataset that the id belongs to"
_MODEL = "The model"
_CLASS = "The people's diagnosis"
_DIAGNOSIS = "The person's class"
_CHANNEL = "The channel"
_BAND = "The frequency band"
_METRIC = "The metric"
_REPEAT = "The repeat of the cross-validation, counted from 1"
_FOLD = "The fold: a number, a site, holdout or external"
_LOW = "Lower end of the 95% interval over people"
_HIGH = "Upper end of the 95% interval over people"
_P = "Two-sided p-value"
_P_HOLM = "The p-value after Holm's correction for all rows of its kind"
_PREDICTED = "The most probable class, by a model that never saw this person"
_SET = "The classes that cannot be ruled out, joined by |"
_PROBABILITY = "Calibrated probability of {}, if all classes were equally common"


_SESSION = "The sessions that are scored together, joined by |"
_TASK = "The tasks that are scored together, joined by |"
_SCORE = "The predicted score, by a model that never saw this person"
_END = "{} end of the prediction interval; n/a if none can be promised"
_NOVEL = "true if the recording is unlike the training people's; nothing is then ruled out"


@dataclass(frozen=True)
class ScoredRow:
    """A person under one label, or one of their sessions."""

    participant_id: str = column(_ID)
    dataset: str = column(_DATASET)
    person: str = column("A key that is unique over all datasets")
    site: str | None = column("The recording site")
    model: str = column(_MODEL)
    repeat: int = column(_REPEAT)
    fold: str = column(_FOLD)
    diagnosis: str = column(_DIAGNOSIS)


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
    participant_id: str = column(_ID)
    model: str = column(_MODEL)
    predicted: float = column("The score by the saved model; Warnings says if it was trained on this participant")
    low: float = column(_END.format("Lower"))
    high: float = column(_END.format("Upper"))
    novel: str = column(_NOVEL)


@dataclass(frozen=True)
class RecordingPredictionRow:
    """A saved model's answer for one recording."""

    participant_id: str = column(_ID)
    model: str = column(_MODEL)
    predicted: str = column("The most probable class; Warnings says if the model was trained on this participant")
    prediction_set: str = column(_SET)
    probabilities: dict[str, float] = columns("p_", _PROBABILITY)
    novel: str | None = column(_NOVEL)


@dataclass(frozen=True)
class MetricRow:
    model: str = column(_MODEL)
    scope: str = column("all, holdout, class:X, site:X, sex:X, age:X, pair:A|B, or fold:N of the first repeat")
    metric: str = column(_METRIC)
    value: float | None = column("The mean over repeats")
    ci_low: float | None = column(_LOW)
    ci_high: float | None = column(_HIGH)


@dataclass(frozen=True)
class SaliencyRow:
    model: str = column(_MODEL)
    method: str = column("occlusion, channel_occlusion or gradcam")
    class_: str = column(_CLASS)
    channel: str = column(_CHANNEL)
    band: str = column(_BAND)
    value: float = column(
        "Evidence for the class in log odds, or in the unit of a score, as a mean over its held-out people; "
        "n/a where the model cannot see the channel or band"
    )


@dataclass(frozen=True)
class GroupSaliencyRow(SaliencyRow):
    ci_low: float = column(_LOW)
    ci_high: float = column(_HIGH)
    fold_agreement: float = column("The share of folds, joined into at most five groups, whose mean has the same sign")
    stable: str | None = column(
        "true if it is not zero at a false discovery rate of 5%, and four fifths of the folds agree"
    )


@dataclass(frozen=True)
class AddedValueRow:
    model: str = column(_MODEL)
    metric: str = column(_METRIC)
    covariates_only: float = column("Of a regression on the covariates, with curves and interactions, out of fold")
    with_eeg: float = column("Of the same with the model's output")
    difference: float = column("The second less the first")
    ci_low: float = column(_LOW)
    ci_high: float = column(_HIGH)
    p: float | None = column("One-sided score test that the output adds nothing; it is more powerful than the interval")


@dataclass(frozen=True)
class CohortRow:
    class_: str = column(_CLASS)
    variable: str = column("people, age, sex, site or a column that a flag names")
    level: str | None = column("The category, or unknown; n/a for a number")
    n: int = column("People in the category, or with the number")
    mean: float | None = column("The number's mean")
    sd: float | None = column("Its standard deviation")


@dataclass(frozen=True)
class DecisionRow:
    model: str = column(_MODEL)
    threshold: float = column("The risk from which one would act, at the given prevalence")
    net_benefit: float = column("True positives a person, less false ones weighted by the threshold's odds")
    act_on_all: float = column("The net benefit of acting on everyone")


@dataclass(frozen=True)
class AuditRow:
    check: str = column("What was checked")
    status: str = column("ok, warn or unchecked")
    value: float | None = column("For a confound, the cross-validated AUC with which it alone tells the diagnosis")
    detail: str = column("The finding in words")


@dataclass(frozen=True)
class QualityRow:
    participant_id: str = column(_ID)
    file: str = column("The raw recording")
    status: str = column("used or skipped")
    reason: str | None = column("Why it was skipped")
    dataset: str = column(_DATASET)
    diagnosis: str | None = column(_DIAGNOSIS)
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
class SpectrumRow:
    class_: str = column(_CLASS)
    frequency: float = column("Frequency in Hz")
    value: float = column("Share of the power in one Hz, averaged over channels, in dB; the class mean")
    ci_low: float = column(_LOW)
    ci_high: float = column(_HIGH)


@dataclass(frozen=True)
class BandPowerRow:
    class_: str = column(_CLASS)
    channel: str = column(_CHANNEL)
    band: str = column(_BAND)
    value: float = column("The band's share of the channel's power; the class mean")


@dataclass(frozen=True)
class ConnectivityRow:
    class_: str = column(_CLASS)
    band: str = column(_BAND)
    channel: str = column(_CHANNEL)
    other: str = column("The second channel")
    value: float = column("Coherence; the class mean")


@dataclass(frozen=True)
class ConnectivityMeanRow:
    class_: str = column(_CLASS)
    measure: str = column("The measure of connectivity")
    band: str = column(_BAND)
    channel: str = column("The channel; for te, the source")
    other: str = column("The second channel. Only imcoh and te have each pair in both orders")
    n: int = column("People who have the measure")
    value: float = column("The class mean")


@dataclass(frozen=True)
class ConfusionRow:
    model: str = column(_MODEL)
    unit: str = column("person, or window: a network's own call for each window, with each person counting the same")
    class_: str = column(_CLASS)
    predicted: str = column("The predicted class")
    share: float = column("Share of the class that is given the predicted one, without the held-out group")


@dataclass(frozen=True)
class GradCamRow:
    model: str = column(_MODEL)
    class_: str = column(_CLASS)
    channel: str = column(_CHANNEL)
    frequency: float = column("Frequency in Hz")
    value: float = column("Evidence for the class, as a mean over its held-out people")


@dataclass(frozen=True)
class LossRow:
    model: str = column(_MODEL)
    repeat: int = column(_REPEAT)
    fold: str = column(_FOLD)
    epoch: int = column("The epoch, counted from 1")
    training: float = column("Cross-entropy, or squared error in standard deviations, of the training windows")
    validation: float = column("The same of the training people who were set aside, if any")


@dataclass(frozen=True)
class ComparisonRow:
    model: str = column(_MODEL)
    other: str = column("The model that it is compared with, on the same people")
    metric: str = column(_METRIC)
    difference: float = column("The model's value less the other's")
    ci_low: float = column(_LOW)
    ci_high: float = column(_HIGH)
    p: float = column(_P)
    p_holm: float = column(_P_HOLM)


@dataclass(frozen=True)
class LeakageRow:
    model: str = column(_MODEL)
    split: str = column("person, or window for windows split at random")
    metric: str = column(_METRIC)
    value: float | None = column("Share of the test windows that are classed rightly")
    valid: str = column("no where the same people are on both sides of the split")


@dataclass(frozen=True)
class AblationRow:
    model: str = column(_MODEL)
    ablation: str = column("band (alone), bands (added one by one) or region (alone)")
    part: str = column("What the model was shown")
    metric: str = column(_METRIC)
    value: float | None = column("The mean over repeats")
    ci_low: float | None = column(_LOW)
    ci_high: float | None = column(_HIGH)
    class_: str | None = column("For class_accuracy, the class whose people are counted")


@dataclass(frozen=True)
class CorrelationRow:
    model: str = column(_MODEL)
    class_: str = column(_CLASS)
    column_: str = column("The score")
    against: str = column("output (the probability of the class) or a principal component of the features")
    n_people: int = column("People of the class who have the score")
    rho: float = column("Spearman's correlation")
    ci_low: float = column(_LOW)
    ci_high: float = column(_HIGH)
    p: float = column(_P)
    p_holm: float = column(_P_HOLM)


@dataclass(frozen=True)
class EmbeddingRow:
    model: str = column(_MODEL)
    method: str = column("umap or pca")
    participant_id: str = column(_ID)
    dataset: str = column(_DATASET)
    diagnosis: str = column(_DIAGNOSIS)
    x: float = column("First coordinate of the held-out features, aligned across folds")
    y: float = column("Second coordinate")


@dataclass(frozen=True)
class AttentionRow:
    model: str = column(_MODEL)
    kind: str = column(
        "connectivity, channel_weight or region_weight; with _evidence, what these add to the class's log odds"
    )
    class_: str = column(_CLASS)
    name: str = column("The channel or region")
    other: str | None = column("The second channel of a connection")
    value: float = column("The mean over the class's held-out people")


@dataclass(frozen=True)
class EffectRow:
    marker: str = column("The marker, as <measure>[_<band>]_<place>")
    contrast: str = column("A class against the first one, or the score")
    site: str = column("The site, or all for the random-effects summary of the sites")
    n: int = column("People who have the marker")
    effect: float = column("Hedges' g, positive where the first-named are higher; for a score, over two of its SDs")
    ci_low: float = column("Lower end of the 95% interval, not corrected")
    ci_high: float = column("Upper end of the 95% interval, not corrected")
    p: float = column(_P)
    p_corrected: float | None = column("Over all markers and contrasts; for the site all only")
    heterogeneity: float | None = column("I², from 0 to 1: the share of the sites' differences that is beyond chance")
    se: float = column("The effect's standard error")
    n_fewer: int = column("People in the smaller of the two groups, or on the emptier side of a score's mean")


@dataclass(frozen=True)
class MicrostateRow:
    class_: str = column("The microstate")
    channel: str = column(_CHANNEL)
    value: float = column("The template, of unit length and either polarity, fitted without labels")


@dataclass(frozen=True)
class Tables:
    """An analysis's tables, each under the name of its file. One without rows is not written."""

    predictions: list[PredictionRow | ScoreRow]
    metrics: list[MetricRow]
    saliency: list[GroupSaliencyRow]
    audit: list[AuditRow]
    quality: list[QualityRow]
    spectra: list[SpectrumRow]
    bandpower: list[BandPowerRow]
    connectivity: list[ConnectivityRow]
    loss: list[LossRow]
    comparison: list[ComparisonRow]
    leakage: list[LeakageRow]
    ablation: list[AblationRow]
    correlation: list[CorrelationRow]
    embedding: list[EmbeddingRow]
    attention: list[AttentionRow]
    addedvalue: list[AddedValueRow]
    cohort: list[CohortRow]
    decision: list[DecisionRow]
    sessions: list[PredictionRow | ScoreRow]
    effects: list[EffectRow]
    microstates: list[MicrostateRow]
    confusion: list[ConfusionRow]
    gradcam: list[GradCamRow]
    connectivitymeans: list[ConnectivityMeanRow]
