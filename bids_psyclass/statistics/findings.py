"""The results of the confound audit, and the evidence for a verdict."""

from dataclasses import dataclass

ALPHA = 0.05
#: The name that the class of healthy participants always gets.
CONTROL = "control"


@dataclass(frozen=True)
class Alike:
    """A model's stratified AUC: over pairs of participants who differ in diagnosis and not in a confound."""

    n_people: int
    auc: float | None = None
    low: float | None = None
    high: float | None = None
    unmatched: tuple[str, ...] = ()  #: pairs of classes that are never alike in it


@dataclass(frozen=True)
class ConfoundFinding:
    """How well one confound alone predicts the target. `alike` is set if that gives a warning."""

    name: str
    wording: str
    auc: float | None
    balanced_accuracy: float | None
    p: float | None
    alike: Alike | None = None


@dataclass(frozen=True)
class Pair:
    """Two of three or more classes, with one-sided p-values against chance and against adding nothing."""

    first: str
    second: str
    chance_p: float
    added_p: float


@dataclass(frozen=True)
class Within:
    """One-sided p-values of a model predicting a score beyond the diagnoses and the other covariates."""

    p: float
    patients_p: float | None  #: if there are controls too, and the patients' scores vary
    by_diagnosis: bool  #: whether the score itself differs between the diagnoses


@dataclass(frozen=True)
class Evidence:
    """What one model's verdict rests on. Covariates are given by their wording."""

    verdict: str
    chance_p: float | None = None
    added_p: float | None = None
    covariates: tuple[str, ...] = ()  #: those that the model must add to
    differing: tuple[str, ...] = ()  #: of those, the ones that go with the diagnosis
    unknown: tuple[str, ...] = ()  #: of age, sex, date and the named columns
    pairs: tuple[Pair, ...] = ()
    n_sites: int | None = None  #: if sites are the unit of the confidence interval
    people_needed: int | None = None  #: for a confidence interval of ±5 points
    target: str | None = None  #: the score that is predicted, if one is
    within_people: bool = False  #: whether some participants are scored under several labels
    within: Within | None = None
    order: tuple[str, ...] = ()  #: two states that nearly everyone went through in this order

    @property
    def beats_chance(self) -> bool:
        return self.verdict in ("confounded", "unchecked", "supported")

    @property
    def may_repeat_diagnosis(self) -> bool:
        """Whether a score that differs by diagnosis is predicted neither within diagnoses nor among the patients."""
        test = self.within
        return bool(
            test and test.by_diagnosis and test.p >= ALPHA and (test.patients_p is None or test.patients_p >= ALPHA)
        )

    @property
    def caveats(self) -> tuple[str, ...]:
        """List other explanations of a supported result, in words that disclose nothing of the cohort."""
        applies = {"may only repeat the diagnosis": self.may_repeat_diagnosis, "may see time or habit": self.order}
        return tuple(words for words, does in applies.items() if does)
