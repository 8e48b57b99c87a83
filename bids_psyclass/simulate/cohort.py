"""A simulated cohort of several sites and diagnoses, written as a BIDS dataset."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import edfio
import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.derivatives.storage import table_bytes
from bids_psyclass.signal.montage import OLD_NAMES, TEN_TWENTY, standard_montage
from bids_psyclass.simulate.signals import Rhythm, artefacts, brain


@dataclass(frozen=True)
class Site:
    name: str
    sfreq: int = 256
    mains_hz: int = 50
    gain_spread: float = 0.0  #: of the log of its channels' gains
    old_names: bool = False


@dataclass(frozen=True, eq=False)
class SimulatedPerson:
    participant_id: str
    columns: dict[str, object]
    data: FloatArray
    channels: Sequence[str]
    sfreq: int
    mains_hz: int = 50


SITES = (Site("north", 256, 50, 0.1), Site("south", 250, 60, 0.1, old_names=True), Site("west", 200, 50, 0.1))
DIAGNOSES = ("control", "depression", "schizophrenia")
_BAD_CHANNEL_CHANCE = 0.15


def rhythms_of(rng: np.random.Generator, diagnosis: str, severity: float) -> list[Rhythm]:
    """Draw one participant's rhythms.

    Depression adds left frontal alpha and central beta; schizophrenia adds frontal theta and slows alpha.
    """
    depression, schizophrenia = (severity * (diagnosis == name) for name in DIAGNOSES[1:])
    alpha_hz, alpha_uv = rng.normal(10.2, 0.7) - 0.6 * schizophrenia, 11 * rng.lognormal(0, 0.3)
    gains = rng.lognormal(0, 0.25, 4)
    return [
        Rhythm((-0.2, -0.55, 0.15), alpha_hz, 0.6, alpha_uv),
        Rhythm((0.2, -0.55, 0.15), alpha_hz, 0.6, alpha_uv * gains[0]),
        Rhythm((-0.35, 0.4, 0.35), alpha_hz, 0.8, 3 * gains[1] * np.exp(0.6 * depression)),
        Rhythm((0, -0.05, 0.6), 20, 3, 2.5 * gains[2] * np.exp(0.5 * depression)),
        Rhythm((0, 0.4, 0.45), 6, 1, 3.5 * gains[3] * np.exp(0.7 * schizophrenia)),
    ]


def simulate_cohort(
    n_each: int = 8,
    diagnoses: Sequence[str] = DIAGNOSES,
    sites: Sequence[Site] = SITES,
    duration_s: int = 60,
    effect: float = 1.0,
    channels: Sequence[str] = TEN_TWENTY,
    seed: int = 0,
) -> Iterator[SimulatedPerson]:
    """Simulate `n_each` participants of each diagnosis at each site. With `effect` 0 the diagnoses do not differ."""
    montage, old = standard_montage(channels), {new: old for old, new in OLD_NAMES.items()}
    width = max(2, len(str(n_each * len(sites) * len(diagnoses))))
    for number, (site, _, diagnosis) in enumerate(product(sites, range(n_each), diagnoses), 1):
        rng, n_times = np.random.default_rng([seed, number]), duration_s * site.sfreq
        severity = max(rng.normal(1, 0.3), 0)
        data = brain(rng, montage, site.sfreq, n_times, rhythms_of(rng, diagnosis, effect * severity))
        data += artefacts(rng, montage, site.sfreq, n_times, site.mains_hz)
        data *= np.random.default_rng(list(site.name.encode())).lognormal(0, site.gain_spread, (len(montage), 1))
        if rng.random() < _BAD_CHANNEL_CHANCE and len(montage) > 8:
            data[rng.integers(len(montage))] = rng.choice([0, 80]) * rng.standard_normal(n_times)
        columns = {
            "diagnosis": diagnosis,
            "site": site.name,
            "age": int(rng.integers(18, 66)),
            "sex": str(rng.choice(["F", "M"])),
            "severity": None if diagnosis == "control" else round(20 * severity + rng.normal(0, 2)),
        }
        names = [old.get(name, name) if site.old_names else name for name in channels]
        yield SimulatedPerson(f"sub-{number:0{width}d}", columns, data, names, site.sfreq, site.mains_hz)


def write_dataset(root: Path, participants: Iterable[SimulatedPerson]) -> Path:
    rows = []
    for participant in participants:
        _write_recording(
            root / participant.participant_id / "eeg" / f"{participant.participant_id}_task-rest", participant
        )
        rows.append({"participant_id": participant.participant_id, **participant.columns})
    (root / "participants.tsv").write_bytes(table_bytes(list(rows[0]), (row.values() for row in rows)))
    (root / "README").write_text("Resting EEG simulated by bids_psyclass. Nobody was recorded.\n")
    description = {"Name": "Simulated cohort", "BIDSVersion": "1.11.0", "DatasetType": "raw", "Simulated": True}
    (root / "dataset_description.json").write_text(json.dumps(description, indent=2))
    return root


def _write_recording(stem: Path, participant: SimulatedPerson) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    pairs = zip(participant.channels, participant.data, strict=True)
    edfio.Edf(
        [edfio.EdfSignal(values, participant.sfreq, label=name, physical_dimension="uV") for name, values in pairs]
    ).write(f"{stem}_eeg.edf")
    sidecar = {
        "TaskName": "rest",
        "SamplingFrequency": participant.sfreq,
        "PowerLineFrequency": participant.mains_hz,
        "EEGReference": "infinity",
        "SoftwareFilters": "n/a",
    }
    Path(f"{stem}_eeg.json").write_text(json.dumps(sidecar, indent=2))
    Path(f"{stem}_channels.tsv").write_bytes(
        table_bytes(["name", "type", "units"], [(name, "EEG", "uV") for name in participant.channels])
    )
