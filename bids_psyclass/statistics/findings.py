"""The results of the confound audit, and the evidence for a verdict."""

from dataclasses import dataclass

ALPHA = 0.05
#: The name that the class of healthy participants always gets.
CONTROL = "control"
#: How evidence names the indices of artefacts, where they were never measured.
ARTEFACTS = "artefact activity (muscle, eyes and drowsiness)"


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
class Artefacts:
    """Some suspected artefacts, set against a model: by what one predicts alone, or by a band without them."""

    wordings: tuple[str, ...]
    mostly: bool  #: whether the model relies mostly on them
    model_auc: float
    alone_auc: float | None = None
    clean_hz: tuple[float, ...] = ()  #: empty if the model sees no such band
    clean_auc: float | None = None
    clean_p: float | None = None


@dataclass(frozen=True)
class AmongPatients:
    """A covariate that only patients have, such as a dose."""

    wording: str
    follows_p: float  #: of the output following it among the patients
    patients: str | None = None  #: their class, if there are several
    remains_p: float | None = None  #: of the least affected patients differing from the controls
    compared: str | None = None  #: what those have, such as "none"; None if the output is extrapolated to that
    n_compared: int = 0

    @property
    def explains(self) -> bool:
        """Whether the output is associated with it, and nothing is shown to be left without it."""
        return self.follows_p < ALPHA and (self.remains_p is None or self.remains_p >= ALPHA)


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
    n_sites: int | None = None  #: if each site was left out in turn
    people_needed: int | None = None  #: for a confidence interval of ±5 points
    target: str | None = None  #: the score that is predicted, if one is
    within_people: bool = False  #: whether some participants are scored under several labels
    within: Within | None = None
    order: tuple[str, ...] = ()  #: two states that nearly everyone went through in this order
    artefact_tests: tuple[Artefacts, ...] = ()
    among_patients: tuple[AmongPatients, ...] = ()
    in_bands: tuple[str, ...] = ()  #: the covariates that are known only as ranges
    of_markers: bool = False  #: whether there is no model, and the verdict is on the effects
    explaining: tuple[str, ...] = ()  #: what could explain most of those that are significant
    partial_sites: tuple[str, ...] = ()  #: left-out sites that are not in the average, since they lack a class
    n_clusters: int | None = None  #: if clusters are the unit of intervals and tests

    @property
    def artefacts(self) -> tuple[str, ...]:
        """Those that the model relies mostly on."""
        return tuple(wording for test in self.artefact_tests if test.mostly for wording in test.wordings)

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
        applies = {
            "may only reflect the diagnosis": self.may_repeat_diagnosis,
            "may reflect time or habituation": self.order,
        }
        return tuple(words for words, does in applies.items() if does)
