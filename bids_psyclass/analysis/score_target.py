"""A target that is a number, such as a symptom score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.linear_model import RidgeCV

from bids_psyclass.analysis.covariates import Covariate
from bids_psyclass.analysis.target import Target
from bids_psyclass.arrays import BoolArray, FloatArray, IntArray, LabelArray
from bids_psyclass.derivatives.tables import Contrast
from bids_psyclass.statistics.added_value import log_scores
from bids_psyclass.statistics.findings import CONTROL, Alike
from bids_psyclass.statistics.intervals import Dependence, Mean
from bids_psyclass.statistics.metrics import Metric, scoped
from bids_psyclass.statistics.regression import RegressionScorer
from bids_psyclass.statistics.significance import paired_score_differences
from bids_psyclass.statistics.weights import middle_cut

PATIENTS = "patients"


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreTarget(Target[RegressionScorer]):
    """Labels are numbers. The two `classes` are the lower and the upper half of them."""

    column: str
    cut: float
    diagnoses: tuple[str | None, ...]

    main_metrics = ("r2", "mae")
    site_metrics = ("r",)
    difference_range = (-np.inf, np.inf)

    @classmethod
    def of(
        cls, scores: FloatArray, column: str, participants: IntArray, diagnoses: Sequence[str | None] = ()
    ) -> "ScoreTarget":
        cut = middle_cut(scores)
        return cls(
            classes=(f"low {column}", f"high {column}"),
            labels=scores,
            class_index=(scores > cut).astype(int),
            participants=participants,
            column=column,
            cut=cut,
            diagnoses=tuple(diagnoses) or (None,) * len(scores),
        )

    @property
    def n_outputs(self) -> int:
        return 1

    def class_of(self, diagnosis: str | None, score: float | None) -> str | None:
        return None if score is None else self.classes[score > self.cut]

    def scorer(self, rows: IntArray, calibrated: FloatArray, dependence: Dependence) -> RegressionScorer:
        return RegressionScorer(self.labels[rows], calibrated[..., 0], dependence, *self.owners(rows))

    def overall_metrics(self, scorer: RegressionScorer) -> list[Metric]:
        return scorer.overall()

    def detailed_metrics(self, scorer: RegressionScorer, rows: IntArray) -> list[Metric]:
        return [
            metric
            for name, members in self.by_diagnosis(rows).items()
            for metric in scoped(scorer.among(members).overall(), f"class:{name}")
        ]

    def calibration_line(self, scorer: RegressionScorer) -> list[Metric]:
        return scorer.calibration_line()

    def gains(self, first: RegressionScorer, second: RegressionScorer) -> dict[str, tuple[float, Mean]]:
        differences = paired_score_differences(first, second)
        return {"r2": (second.r2, differences["r2"]), "mae": (float(second.errors.mean()), differences["mae"])}

    def chance_levels(self, scorer: RegressionScorer) -> dict[str, float]:
        return {"r2": 0}

    def discrimination(self, scorer: RegressionScorer) -> float:
        return max(scorer.r2, 0)

    def evidence(self, outputs: FloatArray, labels: LabelArray) -> FloatArray:
        return log_scores(outputs)

    def perfect_outputs(self, labels: LabelArray) -> FloatArray:
        return labels[:, None]

    def baseline(self, train: FloatArray, labels: LabelArray, test: FloatArray) -> FloatArray:
        return RidgeCV(np.logspace(0, 3, 7)).fit(train, labels).predict(test)[:, None]

    def combined(self, first: FloatArray, second: FloatArray) -> FloatArray:
        return (first + second) / 2

    def hit_totals(self, labels: LabelArray) -> IntArray:
        return np.ones(1, int)

    def among_alike(self, scorer: RegressionScorer, strata: IntArray) -> Alike:
        return Alike(0)

    def output_groups(self, rows: IntArray) -> list[tuple[str, BoolArray, int]]:
        return [(name, members, 0) for name, members in (self.by_diagnosis(rows) or {"all": rows >= 0}).items()]

    @property
    def values(self) -> tuple[float, ...]:
        return tuple(self.labels.tolist())

    def contrasts(self) -> list[tuple[Contrast, BoolArray, FloatArray]]:
        return [(Contrast(self.column), np.ones(len(self.labels), bool), self.labels)]

    def site_weight(self, rows: IntArray) -> float:
        return self.group_size(self.labels[rows])

    def group_size(self, regressor: FloatArray) -> int:
        return len(regressor) * bool(np.ptp(regressor))

    def in_effect_units(self, regressor: FloatArray) -> FloatArray:
        return (regressor - regressor.mean()) / (2 * regressor.std())

    def needs_calibration(self, confounds: FloatArray) -> bool:
        return True

    def comparable_rows(self, chosen: BoolArray, complete: BoolArray) -> tuple[IntArray, bool]:
        return self.one_each(np.flatnonzero(chosen & complete)), False

    def states(self, first: float, second: float) -> tuple[int, int]:
        return (0, 1) if first < second else (1, 0)

    def named_states(self, first: int, second: int) -> tuple[str, str]:
        return f"{('the lower', 'the higher')[first]} {self.column}", ("the lower", "the higher")[second]

    def by_diagnosis(self, rows: IntArray) -> dict[str, BoolArray]:
        diagnoses = np.array([self.diagnoses[row] or "" for row in rows.tolist()])
        names = sorted(set(diagnoses.tolist()) - {""}, key=lambda name: (name != CONTROL, name.casefold()))
        # A column in which most participants stand alone holds no diagnoses.
        if not 1 < len(names) <= len(diagnoses) / 3:
            return {}
        patients = {PATIENTS: ~np.isin(diagnoses, ["", CONTROL])} if CONTROL in names and len(names) > 2 else {}
        return {name: diagnoses == name for name in names} | patients

    def variables(self) -> dict[str, Covariate]:
        score = {"score": Covariate(self.column, self.column, self.labels)}
        diagnosis = Covariate.of_categories("diagnosis", "the diagnosis", self.diagnoses)
        return score | ({"diagnosis": diagnosis} if any(self.diagnoses) else {})
