"""The methods of an analysis, in words, with the works that they cite."""

from collections.abc import Sequence

from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.errors import counted, in_words
from bids_psyclass.report.terms import terms_for
from bids_psyclass.settings.options import Cleaning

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
