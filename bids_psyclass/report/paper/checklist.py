"""Where a manuscript answers each item of TRIPOD+AI. The items are in our words, under the statement's numbers."""

from collections.abc import Collection

from bids_psyclass.report.paper.tables import TextTable
from bids_psyclass.report.references import cite

_COHORT, _MODELS = "Characteristics of the participants", "Performance of the models"
#: The places outside the manuscript.
SUBGROUPS, SITES, SAVED, TUNED = (
    "metrics.tsv, by sex or age",
    "metrics.tsv, by site",
    "The saved model's folder and card",
    "The fine-tuned model's row among the models",
)
#: Each item's number and subject, the places that can answer it, and what the authors must add if one does.
_ITEMS: tuple[tuple[str, str, tuple[str, ...], str], ...] = (
    ("1", "A title that names the kind of study, the population and the outcome", (), ""),
    ("2", "The abstract", (), ""),
    ("3a", "The clinical setting, and why a model is needed", (), ""),
    ("3b", "Who the model is for, and who would use it", (), ""),
    ("3c", "Known inequalities in health between groups", (), ""),
    ("4", "The aims", (), ""),
    ("5a", "Where the data come from", ("Data",), "Why these data, and whom they represent"),
    ("5b", "When the data were collected", (), ""),
    ("6a", "The setting and its centres", ("Data",), "The kind of care, and the locations"),
    ("6b", "Who was eligible", ("Data", "Exclusions"), "The criteria of recruitment"),
    ("6c", "Treatments that participants received", (), ""),
    (
        "7",
        "Preprocessing and quality checks",
        ("Preprocessing", "Exclusions"),
        "Whether they worked alike in all groups",
    ),
    ("8a", "The definition of the outcome", ("Outcome",), "How and when it was assessed"),
    ("8b", "Who assessed the outcome", (), ""),
    ("8c", "Blinding of that assessment", (), ""),
    ("9a", "How the predictors were chosen", ("Models",), "Why these"),
    (
        "9b",
        "How the predictors were measured",
        ("Preprocessing", "Channels", "Models"),
        "Equipment, timing and blinding",
    ),
    ("9c", "Who judged any subjective predictor", (), ""),
    ("10", "How the sample size was decided", (), ""),
    ("11", "How missing data were handled", ("Preprocessing", "Exclusions"), "Why data were missing"),
    ("12a", "How the data were split", ("Validation",), ""),
    ("12b", "How the predictors were transformed", ("Models",), ""),
    ("12c", "The kind of model, its tuning and internal validation", ("Models", "Validation"), "Why this model"),
    ("12d", "How differences between sites or clusters were handled", ("Models", "Validation"), ""),
    ("12e", "The measures of performance", ("Validation", _MODELS), ""),
    ("12f", "How an existing model was updated", (TUNED,), ""),
    ("12g", "How predictions were computed", ("Models", "Software"), ""),
    ("13", "How unequal classes were handled", ("Models",), ""),
    ("14", "How fairness was addressed", ("Confound audit", SUBGROUPS), "Other groups that matter"),
    ("15", "What the model outputs", ("Validation",), "Any threshold for use in practice"),
    ("16", "How the training and evaluation data differ", ("Validation",), "Differences in setting and criteria"),
    ("17", "Ethical approval and consent", (), ""),
    ("18a", "Funding", (), ""),
    ("18b", "Conflicts of interest", (), ""),
    ("18c", "The protocol", (), ""),
    ("18d", "Registration", (), ""),
    ("18e", "Access to the data", (), ""),
    ("18f", "Access to the code", ("Software",), "Where to get it, with any code of their own"),
    ("19", "Involvement of patients and the public", (), ""),
    ("20a", "The flow of participants", ("Exclusions", "Results"), "Those who never reached the dataset"),
    ("20b", "The participants' characteristics", (_COHORT,), "Any that the dataset's tables lack"),
    ("20c", "The evaluation cohort beside the training cohort", (), ""),
    ("21", "The numbers in each analysis", (_COHORT, _MODELS), ""),
    ("22", "The full model, for others to use", (SAVED,), "Whether and how it may be shared"),
    ("23a", "Performance with confidence intervals, also in subgroups", (_MODELS, SUBGROUPS), ""),
    ("23b", "How performance differs between sites", (SITES,), ""),
    ("24", "The results of updating a model", (TUNED,), ""),
    ("25", "What the results mean", (), ""),
    ("26", "Limitations", ("Cautions",), "Those of the design and the sample"),
    ("27a", "How poor or missing input would be handled in use", (), ""),
    ("27b", "What users would have to do and know", (), ""),
    ("27c", "The next steps for research", (), ""),
)
#: These do not apply without their place.
_CONDITIONAL = {"12f": "no model was updated", "24": "no model was updated", "23b": "there was one site"}
_ON_MODELS = ("9a", "12", "13", "14", "15", "16", "20c", "22", "23", "24", "27a", "27b")


def checklist(places: Collection[str]) -> TextTable:
    """Fill in the checklist. `places` are the headings, captions and files that this analysis has."""
    rows, has_models = [], "Models" in places
    for number, subject, wanted, rest in _ITEMS:
        found = [place for place in wanted if place in places]
        if not has_models and number.startswith(_ON_MODELS):
            answer = "Not applicable: no model was fitted", ""
        elif found:
            answer = "; ".join(found), rest
        elif number in _CONDITIONAL:
            answer = f"Not applicable: {_CONDITIONAL[number]}", ""
        else:
            answer = "Only the authors can answer", "All of it"
        rows.append([number, subject, *answer])
    note = f"The items are paraphrased. Submit the statement's own form {cite('tripod')}, with your page numbers."
    return TextTable("TRIPOD+AI checklist", ["Item", "Subject", "Where it is answered", "For the authors"], rows, note)
