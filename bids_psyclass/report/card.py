"""The model card: what a saved model is, how well it did, what it gives back, and whether it may be published."""

from bids_psyclass.derivatives.model_record import Disclosure, ModelRecord, Obstacle
from bids_psyclass.errors import in_words
from bids_psyclass.report.alignment import alignment_in_words
from bids_psyclass.report.html import figure
from bids_psyclass.report.markdown import plain
from bids_psyclass.report.methods import cleaning_in_words
from bids_psyclass.reuse.disclosure import HIGHEST_AUC, LEAST_A_SITE
from bids_psyclass.settings.writing import as_config

_METRICS = ("balanced_accuracy", "auc", "sensitivity", "specificity", "brier", "r2", "r", "mae", "coverage")
_OBSTACLES: dict[Obstacle, str] = {
    "memorises": f"It shows memorisation: the membership AUC of a class is above {HIGHEST_AUC}.",
    "uncertain": f"The participants are too few to rule out a membership AUC above {HIGHEST_AUC} in every class.",
    "small_site": f"It may hold the mean of a site with fewer than {LEAST_A_SITE} participants.",
    "norm": "Its norm holds single controls' ages, and may hold means over very few controls.",
    "own_code": "It is a model of your own, and no test of its answers shows what its code has stored.",
    "fine_tuned": "It also holds what the model before fine-tuning held, which was not measured here.",
}
_RESTRICTED = """\
**Otherwise do not publish it.** Pass it on only under an agreement that would cover the recordings and their labels.

{reasons}"""
_LITTLE_DISCLOSURE = f"""\
Otherwise it is a candidate for release: its membership AUC is below {HIGHEST_AUC} in every class, with 95% confidence.
That does not make it anonymous. Those responsible for the data must approve, and all of these must hold:

- The training recordings are not public, and nobody has them who may not know their labels.
- The ids mean nothing outside the study.
- No other model of nearly the same participants is released."""


def model_card(record: ModelRecord) -> str:
    """Write the README of a model that has just been fitted, in Markdown."""
    assert record.disclosure
    return f"""\
# {record.model}{", fine-tuned" if record.fine_tuned else ""}

For research, not for diagnosis.{" It was trained on simulated data." if record.simulated else ""}

{_status(record.disclosure)}This model is {record.description}. It was made by {record.software}.

    bids_psyclass BIDS_DIR OUTPUT_DIR participant --apply-model THIS_FOLDER{_code(record)}

{_training(record)}
{_scores(record)}
{_disclosure(record, record.disclosure)}
{_contents(record)}
{_publishing(record, record.disclosure)}"""


def local_card(record: ModelRecord) -> str:
    """Write the README of a model that has just been aligned on local controls."""
    assert record.alignment
    return f"""\
# {record.model}-local

For research, not for diagnosis.{" It was trained on simulated data." if record.simulated else ""}

**This folder is personal data. Do not publish it.** It holds all that the original model holds, whose card says what
that gives back. It adds the local controls' mean band power, covariances and markers, their lowest and highest age,
and salted hashes of their recordings and ids.

{plain(alignment_in_words(record.alignment))}
Use it only on recordings that are made as those were. It never rules out a patient class.

    bids_psyclass BIDS_DIR OUTPUT_DIR participant --apply-model THIS_FOLDER{_code(record)}

The rest of this card is about the original model, which is {record.description}.

{_training(record)}
{_scores(record)}"""


def _code(record: ModelRecord) -> str:
    return f" --model {record.own.source if ':' in record.own.source else 'FILE.py:NAME'}" if record.own else ""


def _training(record: ModelRecord) -> str:
    sizes = ", ".join(f"{n} {plain(name)}" for name, n in record.people.items())
    confounds = ", ".join(plain(item.name) for item in record.confounds if item.varied)
    uncentred = f", except at {plain(in_words(record.uncentred_sites))}" if record.uncentred_sites else ""
    kept = f" The recorded reference was {in_words(record.kept_references)}." if record.kept_references else ""
    options = {name: value for name, value in record.options.items() if name != "arguments"}
    return f"""\
## Training

- Participants: {sizes}.
- Sites: {", ".join(map(plain, record.sites))}. Harmonisation: {record.harmonization}{uncentred}.
- Channels: {" ".join(record.channels)}.
- {plain(cleaning_in_words(record.cleaning) + kept)}
- Options: {plain(as_config(options)) if options else "none"}.
- Its output is adjusted for: {confounds or "nothing"}.
"""


def _scores(record: ModelRecord) -> str:
    scores = "\n".join(
        f"| {name} | {figure(values[0])} | {figure(values[1])} to {figure(values[2])} |"
        for name in _METRICS
        if (values := record.metrics.get(name))
    )
    warnings = ", ".join(map(plain, record.audit_warnings))
    audit = (
        f"The audit warned of: {warnings}. The model may rely on such things."
        if warnings
        else "The audit gave no warning."
    )
    answers = "Probabilities assume that the classes are equally common. Prediction sets aim to contain the true class"
    if record.target:
        answers = (
            f"It predicts {plain(record.target.column)}; high means above {record.target.cut:g}. "
            "Prediction intervals aim to contain the true score"
        )
    return f"""\
## Scores

These come from cross-validation by participant ({record.protocol.cv}), before the model was fitted on everyone.
Expect less at another site. {audit}

Verdict: `{record.verdict}`. {plain(record.verdict_text)}

| Metric | Value | 95% confidence interval |
|---|---|---|
{scores}

{answers}
{record.coverage:.0%} of the time, for participants like those it was trained on.
"""


def _status(found: Disclosure) -> str:
    if found.simulated:
        return ""
    return "**This folder is personal data.** Read “Publishing this model” below before you pass it on.\n\n"


def _disclosure(record: ModelRecord, found: Disclosure) -> str:
    by_class = [(plain(name), auc) for name, auc in found.membership_auc_by_class.items()]
    rows = "\n".join(
        f"| {name} | {figure(value)} | {figure(low)} to {figure(high)} |"
        for name, (value, low, high) in [("All", found.membership_auc), *by_class]
    )
    caveats = [
        "This was measured on a part of the training participants." * found.sampled,
        "Whole sites were left out, so these figures also reflect the differences between sites."
        * (record.protocol.cv == "site"),
    ]
    return f"""\
## What it gives back

{" ".join(filter(None, [_recovery(record, found), *caveats]))}

Membership inference by a loss threshold distinguishes its training participants from unseen ones as follows. An AUC of
0.5 is chance, and 1 is certainty. Stronger tests exist, so the true risk may be higher.

| Participants | Membership AUC | 95% confidence interval |
|---|---|---|
{rows}
"""


def _recovery(record: ModelRecord, found: Disclosure) -> str:
    seen, unseen = found.in_sample, found.out_of_fold
    applied = f"Applied to the recordings of {found.n_participants} training participants, it returns"
    apart = "Out of fold, from models that had not seen them,"
    if record.target:
        return (
            f"{applied} their {plain(record.target.column)} with a correlation of {figure(seen.r)} and a mean "
            f"absolute error of {figure(seen.mae)}. {apart} these were {figure(unseen.r)} and {figure(unseen.mae)}."
        )
    labels = "diagnoses" if found.n_labels == found.n_participants else "labels"
    return (
        f"{applied} {seen.correct} of their {found.n_labels} {labels}. "
        f"{apart} {unseen.correct} of {found.n_labels} were correctly classified."
    )


def _contents(record: ModelRecord) -> str:
    norm = "- The controls' norm of each marker, with their lowest and highest age.\n" * record.normative
    caveat = (
        ", so you must name that yourself. What the model remembers is up to that code: nearest "
        "neighbours and support vectors, for example, keep participants' features and diagnoses"
    )
    return f"""\
## What the folder holds

- The weights, which were fitted to the participants' labels. The folder holds no code{caveat * bool(record.own)}.
- The size of each class, the means of the cohort and of harmonised sites, each class's mean and spread in a projection
  of band power, and the cohort's main axes in the tangent space. The test above does not cover these. Means over few
  participants say much about each, and whoever has the training recordings may work out their labels from them.
- Salted hashes of the recordings, the ids and the datasets' names. By design, whoever has a recording or guesses an id
  can confirm that it was in the training data. In a cohort of patients, that alone discloses a diagnosis. The id also
  gives three bits about that participant's age and sex.
{norm}"""


def _publishing(record: ModelRecord, found: Disclosure) -> str:
    if found.simulated:
        unless = ", unless your code or the weights that it started from hold real participants' data"
        rule = f"It is safe to publish, since all its training data were simulated{unless * bool(record.own)}."
        return f"## Publishing this model\n\n{rule}\n"
    reasons = "\n".join(f"- {_OBSTACLES[name]}" for name in found.obstacles)
    label = "whether their score was high" if record.target else "with which diagnosis"
    rule = _RESTRICTED.format(reasons=reasons) if found.obstacles else _LITTLE_DISCLOSURE
    return f"""\
## Publishing this model

It is safe to publish only if the recordings and labels of all its training participants are public already, or if
their consent covers publishing those.

{rule}

Two versions of a model show who withdrew or joined between them, and {label}.
After a withdrawal, have the earlier version deleted wherever it went, and do not give the new one to anyone who may
still have it.
"""
