"""The report's terms that differ between classes and a score."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Terms:
    template: str  #: of the models' section
    metric: str  #: the headline's
    pattern: str  #: how its values are formatted
    reached: str  #: what stands before such a value
    discrimination: str
    guessing: str
    groups: str  #: those that a confound may differ between
    halves: str
    shuffled: str
    smallest_stratum: str
    regression: str
    calibrated: str
    occlusion: str
    constant: str  #: why a cohort in which the target does not vary shows nothing
    add_others: str
    too_few: str


def terms_for(score: str | None) -> Terms:
    """Choose the terms for the score of this name, or without one for classes."""
    if score is None:
        return Terms(
            template="classes.html",
            metric="balanced accuracy",
            pattern=".0%",
            reached="",
            discrimination="AUC",
            guessing="chance",
            groups="the classes",
            halves="class",
            shuffled="diagnoses",
            smallest_stratum="smallest class",
            regression="logistic",
            calibrated="Probabilities were calibrated, and conformal prediction sets",
            occlusion="the fall in the log odds of the true class",
            constant="With one class only, this does not show whether it distinguishes the classes.",
            add_others="Add participants of the model's other classes.",
            too_few="There are too few participants to rule out chance, whatever the score.",
        )
    return Terms(
        template="scores.html",
        metric="R²",
        pattern=".2f",
        reached="an R² of ",
        discrimination="R²",
        guessing="predicting the mean",
        groups="high and low scorers",
        halves="half of the scores that a participant is in",
        shuffled="scores",
        smallest_stratum="cohort",
        regression="linear",
        calibrated="Predictions were calibrated, and conformal intervals",
        occlusion="how far the prediction moves away from the row's half of the scores",
        constant=f"Everyone has the same {score}, so this does not show whether it predicts the score.",
        add_others=f"Add participants whose {score} differs.",
        too_few=f"There are too few participants, or too few with an unusual {score}, to rule out chance.",
    )
