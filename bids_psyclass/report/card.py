"""The model card: what a saved model is, how well it did, and what its folder holds."""

import re

from bids_psyclass.derivatives.model_record import ModelRecord
from bids_psyclass.errors import in_words
from bids_psyclass.report.html import figure
from bids_psyclass.report.wording import cleaning_in_words

_METRICS = ("balanced_accuracy", "auc", "sensitivity", "specificity", "brier", "r2", "r", "mae", "coverage")


def _plain(text: str) -> str:
    """A dataset's text, so that Markdown shows it as it is."""
    return re.sub(r"([\\`*_\[\]()#|!])", r"\\\1", text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def model_card(record: ModelRecord) -> str:
    code = f" --model {record.own.source if ':' in record.own.source else 'FILE.py:NAME'}" if record.own else ""
    return f"""\
# {record.model}{", fine-tuned" if record.fine_tuned else ""}

For research, not for diagnosis.{" It was trained on simulated data." if record.simulated else ""}

This model is {record.description}. It was made by {record.software}.

    bids_psyclass BIDS_DIR OUTPUT_DIR participant --apply-model THIS_FOLDER{code}

{_training(record)}
{_scores(record)}
{_contents(record)}"""


def _training(record: ModelRecord) -> str:
    people = ", ".join(f"{n} {_plain(name)}" for name, n in record.people.items())
    confounds = ", ".join(_plain(item.name) for item in record.confounds if item.varied)
    uncentred = f", except at {_plain(in_words(record.uncentred_sites))}" if record.uncentred_sites else ""
    return f"""\
## Training

- People: {people}.
- Sites: {", ".join(map(_plain, record.sites))}. Harmonisation: {record.harmonization}{uncentred}.
- Channels: {" ".join(record.channels)}.
- {_plain(cleaning_in_words(record.cleaning))}
- Its output is adjusted for: {confounds or "nothing"}.
"""


def _scores(record: ModelRecord) -> str:
    scores = "\n".join(
        f"| {name} | {figure(values[0])} | {figure(values[1])} to {figure(values[2])} |"
        for name in _METRICS
        if (values := record.metrics.get(name))
    )
    warnings = ", ".join(map(_plain, record.audit_warnings))
    audit = (
        f"The audit warned of: {warnings}. The model may rely on such things."
        if warnings
        else "The audit gave no warning."
    )
    answers = "Probabilities assume that the classes are equally common. Prediction sets aim to hold the true class"
    if record.target:
        answers = (
            f"It predicts {_plain(record.target.column)}; high means above {record.target.cut:g}. "
            "Prediction intervals aim to hold the true score"
        )
    return f"""\
## Scores

These come from cross-validation by person ({record.protocol.cv}), before the model was fitted on everyone.
Expect less at another site. {audit}

Verdict: `{record.verdict}`. {_plain(record.verdict_text)}

| Metric | Value | 95% interval |
|---|---|---|
{scores}

{answers}
{record.coverage:.0%} of the time, for people like the training people.
"""


def _contents(record: ModelRecord) -> str:
    norm = " It also holds the controls' norm of each marker, with their range of ages." if record.normative else ""
    holds = "It holds no diagnosis, signal or single person's features, and no\ncode."
    if record.own:
        holds = (
            "It holds no code, so you must name that yourself. What the model remembers is up to that code: nearest "
            "neighbours and support vectors, for example, keep people's features and diagnoses."
        )
    return f"""\
## What the folder holds

The weights; each site's mean and spread; each class's mean and spread in a linear projection of band power; the
cohort's mean and main axes in the tangent space; and salted hashes of the recordings, the ids and the datasets' names.
With the hashes, someone who has a recording or guesses an id can tell that it was in the training data, and learns
three bits about that person's age and sex. {holds} Means over very few people say much about each of them.{norm}
"""
