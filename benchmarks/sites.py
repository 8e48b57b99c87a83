"""Leave out each of several real sites in turn: `python -m benchmarks.sites DATASET... [--draws N]`.

The controls of each dataset are one site, so amplifiers, caps, ages and rooms differ as they really do. Half of
them, drawn anew each time, are made patients by a filter on their cross-spectrum. Its strength differs by site and
by participant, and each site's patients also differ in a way of that site's own, as medication or recruitment would do.
"""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import scale

from benchmarks.analyses import analysed, simulated_data
from benchmarks.models import app
from bids_psyclass.bands import Band
from bids_psyclass.cohort.channels import choose_channels
from bids_psyclass.cohort.labels import CONTROL, read_labels
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.execution.workers import Workers
from bids_psyclass.models.base import Setup
from bids_psyclass.models.parts.views import RelativePower
from bids_psyclass.models.registry import model_class
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.settings.resolve import build
from bids_psyclass.signal.measures.spectra import CrossSpectrum

Sites = dict[str, list[CrossSpectrum]]
MODELS = ("portable", "ensemble", "bandpower", "riemann")
#: Frequency, width, the change of log power in a usual patient, and where: 0 is everywhere, and 1 only in front.
KINDS = {"slowing": ((6, 1.5, 0.3, 0), (11.5, 1.2, -0.5, 0)), "frontal beta": ((20, 4, 0.6, 1),)}
_SITE_STRENGTHS, _PERSON_SD, _OWN_SD = (0.5, 1.5), 0.7, 0.2


def real_controls(outputs: Sequence[Path]) -> Sites:
    """From output folders of the participant level, on the channels that all have, and without exact copies."""
    settings, found = build({}), {}
    for root in outputs:
        diagnosis = read_labels([Output(root).participants()], settings.labelling)[0].diagnosis
        own = [(names, names.quality()) for names in find_derivatives(root)]
        own = [(names, q) for names, q in own if q.used and diagnosis.get(q.participant_id) == CONTROL]
        found[root.name] = list({str(quality.fingerprint): names for names, quality in own}.values())
    caps = [(site, own[0].montage()) for site, own in found.items()]
    channels = choose_channels(caps, ["10-20"], settings.cleaning)[0]
    return {site: list(map(channels.cross_spectrum, own)) for site, own in found.items()}


def planted(sites: Sites, kind: str, seed: int) -> tuple[list[CrossSpectrum], np.ndarray, np.ndarray]:
    """The spectra, their labels and their sites."""
    rng, spectra, labels = np.random.default_rng(seed), [], []
    for own in sites.values():
        freqs, positions = own[0].freqs[:, None], own[0].montage.positions
        front = np.clip(positions[:, 1] / positions[:, 1].max(), 0, 1)
        shared = sum(size * _bump(freqs, hz, width) * front**local for hz, width, size, local in KINDS[kind])
        peculiar = sum(
            _bump(freqs, hz, hz / 4) * (_OWN_SD * rng.standard_normal() * (1 + positions @ rng.normal(0, 0.5, 3)))
            for hz in np.exp(rng.uniform(np.log(2), np.log(45), 3))
        )
        usual, ill = rng.uniform(*_SITE_STRENGTHS) * shared + peculiar, rng.permutation(len(own)) % 2
        for csd, label in zip(own, ill, strict=True):
            gains = np.exp(label * rng.normal(1, _PERSON_SD) * usual / 2)
            spectra.append(replace(csd, matrices=csd.matrices * gains[:, :, None] * gains[:, None]))
        labels += ill.tolist()
    return spectra, np.array(labels), np.repeat(list(sites), [len(own) for own in sites.values()])


def _bump(freqs: np.ndarray, hz: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((freqs - hz) / width) ** 2)


def left_out_aucs(task: tuple[Sites, str, int, Sequence[str]]) -> dict[str, float]:
    """Each model's mean over the left-out sites, and the sizes that the effect has in two bands."""
    (spectra, labels, sites), found = planted(*task[:3]), {}
    setup = Setup(spectra[0].montage, 128, Band("all", 1, 45), 2, harmonize="auto")
    models = [(name, [model_class(name)(setup).prepare([csd]) for csd in spectra]) for name in task[3]]
    # Calibration changes no AUC, and a coverage of 0 skips it.
    analysis = analysed(simulated_data(labels, sites=sites), setup, models, Evaluation(cv="site", coverage=0))
    folds = analysis.folds
    for name, metrics in zip(task[3], analysis.assessment.metrics.values(), strict=True):
        found[name] = np.mean([item.value for item in metrics if item.name == "auc" and item.scope.startswith("site:")])
    seven = np.array([RelativePower(setup).measure(csd).reshape(7, -1).mean(axis=1) for csd in spectra])
    for fold in folds:
        seven[fold.test] = scale(seven[fold.test])
    fits = [(LogisticRegression().fit(seven[fold.train], labels[fold.train]), fold.test) for fold in folds]
    found["seven numbers"] = np.mean(
        [roc_auc_score(labels[test], fit.decision_function(seven[test])) for fit, test in fits]
    )
    ill, well = seven[labels == 1], seven[labels == 0]
    d = (ill.mean(axis=0) - well.mean(axis=0)) / np.sqrt((ill.var(axis=0) + well.var(axis=0)) / 2)
    return found | {"d of theta": d[1], "d of 10–13 Hz": d[3]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=40)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for dataset in arguments.datasets:
            app(dataset, Path(scratch) / dataset.name, "participant")
        sites = real_controls([Path(scratch) / dataset.name for dataset in arguments.datasets])
    print({site: len(own) for site, own in sites.items()})
    for kind in KINDS:
        draws = list(
            Workers.of(None).results(left_out_aucs, [(sites, kind, seed, MODELS) for seed in range(arguments.draws)])
        )
        for own in draws:
            own["portable less seven numbers"] = own["portable"] - own["seven numbers"]
        for name in draws[0]:
            values = np.array([own[name] for own in draws])
            print(f"{kind}, {name}: {values.mean():.3f} ± {values.std(ddof=1) / len(values) ** 0.5:.3f}", flush=True)


if __name__ == "__main__":
    from benchmarks import sites

    sites.main()
