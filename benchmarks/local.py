"""A saved model and norm at other real sites, aligned on some of their controls: `python -m benchmarks.local OUT...`.

Each is an output folder of the participant level. It also gives a model if it holds an analysis named `norm`, made with
`--normative --markers spectral`.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_psyclass.analysis.examples import examples_of
from bids_psyclass.analysis.saved_norm import SavedNorm, traits_of
from bids_psyclass.cohort.covariates import Columns, age_and_sex
from bids_psyclass.cohort.labels import read_labels
from bids_psyclass.dataset.sessions import by_recording
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.recording import find_derivatives
from bids_psyclass.models.base import ExampleSet
from bids_psyclass.models.scoring import mean_probabilities
from bids_psyclass.models.storage import SavedModel, load_model
from bids_psyclass.reuse.local import local_calibration
from bids_psyclass.reuse.matching import norm_plan, saved_channels
from bids_psyclass.settings.resolve import build
from bids_psyclass.statistics.findings import CONTROL
from bids_psyclass.statistics.norms import Traits, share_beyond

SIZES, N_DRAWS, _LEAST_TESTED = (0, 5, 8, 12, 20, 30), 200, 5


@dataclass(frozen=True, eq=False)
class Scored:
    """One recording of each of a site's participants, as a saved model and its norm see it."""

    diagnoses: np.ndarray
    raw: np.ndarray
    markers: np.ndarray
    traits: Traits


def scored(saved: SavedModel, norm: SavedNorm, root: Path) -> Scored:
    participants, model = Output(root).participants(), saved.restored(saved.setup)
    labels = read_labels([participants], build({}).labelling)[0].diagnosis
    used = [(names, quality) for names in find_derivatives(root) if (quality := names.quality()).used]
    at_rest = {quality.participant_id: (names, quality) for names, quality in used if "arithmetic" not in names.stem}
    own = [pair for pair in at_rest.values() if labels.get(pair[1].participant_id) in saved.classes]
    recordings = list({str(quality.fingerprint): names for names, quality in own}.values())
    examples = [examples_of(model, saved_channels(saved), [names]) for names in recordings]
    markers = [norm_plan(saved, norm).markers([names]) for names in recordings]
    stems = [names.stem for names in recordings]
    columns = Columns({"": by_recording(participants, stems)}, [[("", stem)] for stem in stems])
    return Scored(
        np.array([labels[names.quality().participant_id] for names in recordings]),
        mean_probabilities(model, model.inputs(ExampleSet.of_one_site(examples, "new")))[0],
        np.array([[found.get(name, np.nan) for name in norm.record.markers] for found in markers]),
        traits_of(*age_and_sex(columns), ["new"] * len(stems), norm.record.sites),
    )


def draws(saved: SavedModel, norm: SavedNorm, site: Scored, n: int) -> Iterator[tuple[float, float, float]]:
    """Align on `n` controls. Yield the other controls' false alarms and power deviations, and the sensitivity."""
    rng, controls = np.random.default_rng(n), np.flatnonzero(site.diagnoses == CONTROL)
    is_power, none = np.char.find(norm.record.markers, "power_") == 3, np.empty((len(site.raw), 0))
    for _ in range(N_DRAWS if n else 1):
        known, tested = np.split(rng.permutation(controls), [n])
        calibration = local_calibration(saved.record, site.raw[known], none[known]) if n else saved.record.calibrator
        local = norm.norm.aligned(site.markers[known], site.traits.among(known)) if n else norm.norm
        ill = calibration.scores(site.raw, none).argmax(axis=1) != saved.classes.index(CONTROL)
        deviations = local.deviations(site.markers[tested], site.traits.among(tested))[:, is_power]
        patients = ill[site.diagnoses != CONTROL]
        yield ill[tested].mean(), share_beyond(deviations), patients.mean() if len(patients) else np.nan


if __name__ == "__main__":
    folders = list(map(Path, sys.argv[1:]))
    print("| Model | Site |", " | ".join(map(str, SIZES)), "|")
    for home in (folder for folder in folders if (folder / "models/norm").exists()):
        saved = load_model(home / "models/norm")
        norm = SavedNorm.restored(saved.arrays["norm"])
        for away in (folder for folder in folders if folder != home):
            site = scored(saved, norm, away)
            sizes = [n for n in SIZES if n + _LEAST_TESTED <= (site.diagnoses == CONTROL).sum()]
            means = [np.mean(list(draws(saved, norm, site, n)), axis=0) for n in sizes]
            cells = ["; ".join(f"{share:.0%}" for share in mean if np.isfinite(share)) for mean in means]
            cells += ["–"] * (len(SIZES) - len(sizes))
            print(f"| `{home.name}` | `{away.name}` |", " | ".join(cells), "|", flush=True)
