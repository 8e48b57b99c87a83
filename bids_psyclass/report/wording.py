"""The report's sentences: the result, how far it can be believed, and the methods paragraph."""

from collections.abc import Mapping, Sequence

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import MetricRow
from bids_psyclass.errors import counted, in_words, listing
from bids_psyclass.grouping import grouped
from bids_psyclass.report.html import figure
from bids_psyclass.report.terms import terms_for
from bids_psyclass.report.verdict import verdict_in_words
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.statistics.findings import ALPHA, Evidence
from bids_psyclass.statistics.meta import NEW_SITE

_MOST_SITES_NAMED = 5
CITATIONS = {
    "mne": (
        "Gramfort et al. 2013",
        "MEG and EEG data analysis with MNE-Python. Frontiers in Neuroscience 7:267. doi:10.3389/fnins.2013.00267",
    ),
    "sklearn": (
        "Pedregosa et al. 2011",
        "Scikit-learn: Machine Learning in Python. Journal of Machine Learning Research 12:2825–2830",
    ),
    "tangent": (
        "Barachant et al. 2012",
        "Multiclass Brain–Computer Interface Classification by Riemannian Geometry. "
        "IEEE Transactions on Biomedical Engineering 59(4):920–928. doi:10.1109/TBME.2011.2172210",
    ),
    "muchfnet": (
        "Wang et al. 2022",
        "Automated Rest EEG-Based Diagnosis of Depression and Schizophrenia Using a Deep Convolutional Neural Network. "
        "IEEE Access. doi:10.1109/ACCESS.2022.3197645",
    ),
    "attention": (
        "Xia et al. 2023",
        "An End-to-End Deep Learning Model for EEG-Based Major Depressive Disorder Classification. "
        "IEEE Access. doi:10.1109/ACCESS.2023.3270426",
    ),
    "mcrnn": (
        "Yan et al. 2023",
        "Multi-scale convolutional recurrent neural network for psychiatric disorder identification in "
        "resting-state EEG. "
        "Frontiers in Psychiatry. doi:10.3389/fpsyt.2023.1202049",
    ),
    "gabor-lstm": (
        "Chaturvedi and Bhageria",
        "Schizophrenia Detection of EEG Signals using Deep Learning Neural Networks",
    ),
    "sparnet": (
        "Deng et al. 2022",
        "SparNet: A Convolutional Neural Network for EEG Space-Frequency Feature Learning and Depression "
        "Discrimination. "
        "Frontiers in Neuroinformatics. doi:10.3389/fninf.2022.914823",
    ),
    "picard": (
        "Ablin et al. 2018",
        "Faster independent component analysis by preconditioning with Hessian approximations. "
        "IEEE Transactions on Signal Processing",
    ),
    "iclabel": (
        "Pion-Tonachini et al. 2019",
        "ICLabel: An automated electroencephalographic independent component classifier, dataset, and "
        "website. NeuroImage 198:181–197",
    ),
}


def headline(record: AnalysisRecord, metrics: Sequence[MetricRow]) -> tuple[str, str]:
    """The result in one sentence, and a second on how far it can be believed."""
    model, classes = record.models[0], record.classes_present
    overall = {row.metric: row for row in metrics if row.model == model.name and row.scope == "all"}
    assert record.evidence
    evidence, one_class = record.evidence, len(classes) < 2
    people = counted(int(overall["n_people"].value or 0), "person", "people")
    if record.valid:
        people += " that it had not seen"
    name = f"The saved {model.name} model" if model.frozen else f"The {model.name} model"
    verdict = verdict_in_words(evidence, one_class, seen=not record.valid)
    if record.shifted:
        verdict += " These recordings are unlike those that it was trained on."
    by_site = _sites_in_words(record, [row for row in metrics if row.model == model.name]) if evidence.n_sites else ""
    unit = _averaged_sites(evidence)
    if record.target:
        fit = _fit_in_words(overall, unit)
        fits = [row.value for row in metrics if row.model == model.name and _is_site_fit(row)]
        if evidence.n_sites and evidence.beats_chance and sum(filter(None, fits)) <= 0:
            verdict += " It ranks people within a site, but its predicted level is off, so it does not beat the mean."
        return f"{name} predicted {record.target} in {people} with {fit}.{by_site}{_paired(overall)}", verdict
    shown = overall["accuracy" if one_class else "balanced_accuracy"]
    value, low, high = shown.value or 0, shown.ci_low or 0, shown.ci_high or 0
    interval = f"95% interval {low:.0%} to {high:.0%}{unit}"
    if one_class:
        return f"{name} classed {value:.0%} of {people} rightly ({interval}).", verdict
    chance, task = 1 / len(classes), "classed"
    if evidence.beats_chance:
        if low <= chance:
            verdict += " Its scores rank people better than chance, though the accuracy's own interval includes chance."
        elif len(classes) == 2:
            task = f"told {classes[1]} from {classes[0]} in"
        elif all(pair.chance_p < ALPHA for pair in evidence.pairs):
            task = f"told {in_words(classes)} apart in"
    elif evidence.verdict == "chance" and low > chance and (evidence.chance_p or 0) >= ALPHA:
        verdict += " The accuracy's interval leaves out chance, but the test on the model's scores does not."
    return (
        f"{name} {task} {people} with a balanced accuracy of {value:.0%} ({interval}; chance is {chance:.0%})."
        + by_site
        + _paired(overall),
        verdict,
    )


def _is_site_fit(row: MetricRow) -> bool:
    return row.scope.startswith("site:") and row.metric == "r2"


def _averaged_sites(evidence: Evidence) -> str:
    if not evidence.n_sites:
        return ""
    n = evidence.n_sites - len(evidence.partial_sites)
    return f" at these {n} sites" if n == evidence.n_sites else f" at {n} of these {evidence.n_sites} sites"


def _sites_in_words(record: AnalysisRecord, metrics: Sequence[MetricRow]) -> str:
    """Give each of a few left-out sites' results, and what a further site should expect."""
    by_scope = {
        scope: {row.metric: row for row in rows} for scope, rows in grouped(metrics, lambda row: row.scope).items()
    }
    sites = {scope.removeprefix("site:"): rows for scope, rows in by_scope.items() if scope.startswith("site:")}
    name, pattern = ("correlation", ".2f") if record.target else ("balanced accuracy", ".0%")
    if further := by_scope.get(NEW_SITE, {}).get("r" if record.target else "balanced_accuracy"):
        ends = f"{figure(further.ci_low, pattern)} to {figure(further.ci_high, pattern)}"
        expected = f"A further site can expect a {name} of {ends} (95% prediction interval)."
    else:
        expected = "So few sites cannot say what a further one should expect."
    if record.evidence and (partial := record.evidence.partial_sites):
        cause = "whose score does not vary" if record.target else "that lacks a class"
        expected = f"A site {cause} is not in the average ({listing(partial, 5)}). {expected}"
    each = "; ".join(f"{site}, {_site_in_words(rows)}" for site, rows in sites.items())
    return f" By site: {each}. {expected}" if len(sites) <= _MOST_SITES_NAMED else f" {expected}"


def _site_in_words(metrics: Mapping[str, MetricRow]) -> str:
    if "r2" in metrics and metrics["r2"].value is None:
        return f"mean absolute error {figure(metrics['mae'].value, '.3g')}"
    if "r2" in metrics:
        return f"R² {figure(metrics['r2'].value)} and correlation {figure(metrics['r'].value)}"
    if metrics["auc"].value is None:
        return f"accuracy {figure(metrics['accuracy'].value, '.0%')} in its one class"
    return (
        f"AUC {figure(metrics['auc'].value)} and balanced accuracy {figure(metrics['balanced_accuracy'].value, '.0%')}"
    )


def _fit_in_words(metrics: Mapping[str, MetricRow], unit: str) -> str:
    r2, error = metrics["r2"], f"a mean absolute error of {figure(metrics['mae'].value, '.3g')}"
    if r2.value is None:
        return error
    if unit and (r := metrics["r"]).value is not None:
        ends = f"95% interval {figure(r.ci_low)} to {figure(r.ci_high)}{unit}"
        return f"a correlation within sites of {figure(r.value)} ({ends}) and {error}"
    return f"an R² of {figure(r2.value)} (95% interval {figure(r2.ci_low)} to {figure(r2.ci_high)}{unit}) and {error}"


def _paired(metrics: Mapping[str, MetricRow]) -> str:
    if not (ranked := metrics.get("ranked_rightly")):
        return ""
    people = counted(int(metrics["n_paired"].value or 0), "person", "people")
    return (
        f" Within a person, it ranked the states rightly in {ranked.value:.0%} of {people} "
        f"({ranked.ci_low:.0%} to {ranked.ci_high:.0%}; chance is 50%)."
    )


def _cite(keys: Sequence[str]) -> str:
    return f"({'; '.join(CITATIONS[key][0] for key in keys)})" if keys else ""


def _inclusion(record: AnalysisRecord) -> list[str]:
    least_s, most = (record.settings.get(name) for name in ("min_duration", "max_rejected"))
    criteria = [f"under {least_s:g} s of clean signal"] if least_s else []
    if most is not None and most < 1:
        criteria.append(f"over {100 * most:g}% rejected")
    sentences = [f"Recordings with {' or '.join(criteria)} were excluded."] if criteria else []
    return sentences + (["A manual review overruled the cleaning or excluded recordings."] if record.reviewed else [])


def cleaning_in_words(settings: Cleaning) -> str:
    reference = {"average": "the average", "none": "the recording's own reference"}.get(settings.reference[0].lower())
    components = {
        "none": "",
        "eog": f" Independent components that followed the eyes were removed {_cite(['picard'])}.",
        "iclabel": f" Independent components labelled as artefacts were removed {_cite(['picard', 'iclabel'])}.",
    }[settings.ica]
    if settings.reject == "auto":
        rejection = " Seconds in which a channel's range exceeded three times its usual range were rejected."
    else:
        rejection = "" if settings.reject == "none" else f" Seconds beyond ±{settings.reject:g} µV were rejected."
    return (
        f"Recordings were resampled to {settings.sfreq} Hz and filtered to {settings.l_freq:g}–{settings.h_freq:g} Hz. "
        f"Bad channels were interpolated by spherical splines.{components} "
        f"Signals were referenced to {reference or in_words(settings.reference)}.{rejection}"
    )


def protocol_in_words(record: AnalysisRecord) -> str:
    settings = record.evaluation
    if record.only_applied:
        origin = "another cohort" if record.valid else "a cohort that may hold these people,"
        beside = (
            " It is also scored after centring each unseen site on its own recordings." if record.models[1:] else ""
        )
        return f"The model was trained on {origin} and applied unchanged.{beside}"
    kind = "stratum" if record.target or record.within_people else "class"
    design = {
        "kfold": f"stratified {record.folds}-fold cross-validation",
        "leave-one-out": "leaving out one person at a time",
        "leave-pair-out": f"leaving out one person of each {kind} at a time",
        "site": "leaving out one site at a time",
        "given": f"cross-validation in {record.folds} given folds",
    }[settings.cv]
    repeats = f", repeated {settings.repeats} times" if settings.repeats > 1 else ""
    held = (
        f" Another {counted(record.held_out, 'person was', 'people were')} held out and scored apart."
        if record.held_out
        else ""
    )
    return f"Models were scored by {design}{repeats}, with all of a person's data on one side of each split.{held}"


def _harmonisation_in_words(record: AnalysisRecord) -> str:
    ways = {
        "center": "centred and scaled on each site's own people",
        "controls": "centred and scaled on each site's training controls, or at an unseen site on controls set aside",
        "combat": "harmonised across sites by ComBat" + ", or for networks centred" * bool(record.positions),
    }
    method = next((method for method in record.harmonization if method in ways), None)
    if method is None:
        return ""
    where = " in the folds where the sites' case mixes allowed it" if "none" in record.harmonization else ""
    but = f", except at {in_words(record.uncentred_sites)}" if record.uncentred_sites else ""
    return f"Features were {ways[method]}{where}{but}."


def _adjustment_in_words(record: AnalysisRecord) -> str:
    if not record.adjusted_for:
        return ""
    names = in_words(record.adjusted_for)
    if record.only_applied:
        return f"The model brought its own adjustment for {names}."
    if record.target and not record.calibrated:
        return f"The output of any model that was calibrated was adjusted for {names}."
    if record.calibrated:
        return f"Each model's output was adjusted for {names} by a regression inside each fold."
    return f"Training was adjusted for {names}, and so was the output of any model that was calibrated."


def _intervals_in_words(record: AnalysisRecord) -> str:
    clusters = record.evidence and record.evidence.n_clusters
    unit = f"{clusters} clusters of dependent participants, which no split divides" if clusters else "people"
    if record.only_applied:
        return f"Intervals are over {unit}."
    by_site = " Metrics were taken within each left-out site and averaged." if record.evaluation.cv == "site" else ""
    return f"Intervals are over {unit}, and are widened for the dependence between folds.{by_site}"


def _added_value_in_words(record: AnalysisRecord) -> str:
    if not record.evidence or record.evidence.added_p is None or not record.evidence.covariates:
        return ""
    return (
        f"Whether the output adds to {in_words(record.evidence.covariates)} was tested by a one-sided score test in a "
        f"{terms_for(record.target).regression} model that allows for curved effects."
    )


def _data_in_words(record: AnalysisRecord, models: str) -> list[str]:
    if record.n_features is not None:
        features = counted(record.n_features, "feature") if record.n_features else "its own inputs"
        return [f"The data were analysed with {record.software}. The model saw {features}: {models}."]
    return [
        f"Resting EEG was analysed with {record.software}, which builds on MNE-Python {_cite(['mne'])}.",
        "" if record.from_python else cleaning_in_words(record.cleaning),
        *_inclusion(record),
        f"The models saw {len(record.positions)} channels at {record.band}: {models}.",
    ]


def methods(record: AnalysisRecord) -> tuple[str, list[tuple[str, str]]]:
    """A paragraph for a paper, and the works that it cites."""
    settings = record.evaluation
    models = "; ".join(f"{model.name}, {model.description} {_cite(model.citations)}".strip() for model in record.models)
    terms = terms_for(record.target)
    shuffled = f"{terms.shuffled} within sites"
    shuffled = "labels within people, and between people of one site" if record.within_people else shuffled
    sentences = [
        *_data_in_words(record, models),
        _harmonisation_in_words(record),
        _adjustment_in_words(record),
        protocol_in_words(record),
        _intervals_in_words(record),
        _added_value_in_words(record),
        "Effects on markers are Hedges' g within sites, corrected over all markers by the largest statistic of 1,000 "
        "permutations."
        if record.contrasts
        else "",
        f"{terms.calibrated} formed, on people that the model had not learned from." if record.calibrated else "",
        f"P-values come from {settings.permutations} permutations of the {shuffled}." if settings.permutations else "",
    ]
    paragraph = " ".join(filter(None, sentences))
    return paragraph, sorted(work for work in CITATIONS.values() if work[0] in paragraph)
