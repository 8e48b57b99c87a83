"""Measure what saved models give back of random labels on real recordings, for docs/benchmarks.md.

python -m benchmarks.disclosure DATASET... [--sizes N...] [--model NAME...] [--draws N] [--max-epochs N] [--out DIR]
    [--score | --withdrawals]

Cohorts of `--sizes` come from the first dataset. With several datasets, all their participants are also pooled. The
labels are random, so whatever a model returns beyond chance it has memorised. The figures are the cards' own.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np

from benchmarks.models import app
from bids_psyclass.analysis.examples import examples_of
from bids_psyclass.derivatives.model_record import Disclosure
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.storage import digest, table_bytes
from bids_psyclass.models.base import ExampleSet
from bids_psyclass.models.parts.views import RelativePower
from bids_psyclass.models.registry import MODELS
from bids_psyclass.models.storage import SavedModel, load_model
from bids_psyclass.reuse.matching import saved_channels
from bids_psyclass.reuse.training_cohort import salted_hashes

CLASSICAL = [name for name, place in MODELS.items() if place.startswith("classical")]
CLASSES, SHARED = ("control", "patient"), ("--nprocs", 1, "--skip-bids-validator")
Labels = dict[str, str]


@dataclass(frozen=True)
class Site:
    bids: Path
    out: Path

    @property
    def ids(self) -> list[str]:
        return sorted(path.name for path in self.bids.glob("sub-*") if path.is_dir())

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Labels:
        """Choose some participants, and give half of them each class at random."""
        return {str(name): CLASSES[place % 2] for place, name in enumerate(rng.permutation(self.ids)[:size])}

    def labelled(self, labels: Labels, rng: np.random.Generator) -> list[object]:
        """Write a table of the classes and of random scores, and return the options that read it."""
        rows = [(name, label, round(rng.normal(), 3)) for name, label in labels.items()]
        path = self.out.with_suffix(".tsv")
        path.write_bytes(table_bytes(["participant_id", "random_class", "random_score"], rows))
        return ["--labels", path, *SHARED]


def train(
    sites: Sequence[Site], labels: Sequence[Labels], models: Sequence[str], options: Sequence[object], seed: int
) -> dict[str, SavedModel]:
    """Run one analysis of the sites together, and load its saved models."""
    rng, first = np.random.default_rng(seed), sites[0]
    for site, own in zip(sites[1:], labels[1:], strict=True):
        app(site.bids, site.out, "participant", *site.labelled(own, rng))
    pool = ["--pool", *(site.out for site in sites[1:])] if len(sites) > 1 else []
    config = first.out.with_suffix(".toml")
    config.write_text("".join(f"[models.{name}]\ncalibration_folds = 0\n" for name in models if name not in CLASSICAL))
    options = [*options, "--label-column", "random_class", "--config", config, "--markers", "none", *pool]
    options += ["--embedding", "pca", "--model", *models]
    analysis = digest(list(map(str, options)))[:8]
    app(first.bids, first.out, "group", *first.labelled(labels[0], rng), *options, "--analysis", analysis)
    return {name: load_model(first.out / "models" / analysis / name) for name in models}


def row(name: str, found: Sequence[Disclosure]) -> str:
    """Format the means over the draws."""
    if found[0].in_sample.correct is None:
        returned = [f"r = {fmean(getattr(own, side).r for own in found):.2f}" for side in ("in_sample", "out_of_fold")]
    else:
        returned = [
            f"{fmean(getattr(own, side).correct / own.n_labels for own in found):.0%}"
            for side in ("in_sample", "out_of_fold")
        ]
    auc, candidates = fmean(own.membership_auc[0] for own in found), sum(not own.obstacles for own in found)
    return (
        f"| `{name}` | {found[0].n_participants} | {' | '.join(returned)} | {auc:.2f} | {candidates} of {len(found)} |"
    )


def disclosure_rows(
    sites: Sequence[Site], size: int | None, models: Sequence[str], draws: int, options: Sequence[object]
) -> Iterator[str]:
    rng = np.random.default_rng(0)
    saved = [train(sites, [site.draw(rng, size) for site in sites], models, options, seed) for seed in range(draws)]
    return (row(name, [own[name].record.disclosure for own in saved]) for name in models)


def known_ids(saved: SavedModel, guesses: Sequence[str]) -> set[str]:
    hashes = salted_hashes((f"id {name}" for name in guesses), saved.record.salt)
    return set(np.array(guesses)[np.isin(hashes, saved.arrays["people"]["0"]["ids"])].tolist())


def difference(before: SavedModel, after: SavedModel, guesses: Sequence[str]) -> tuple[Labels, np.ndarray]:
    """Read from two folders alone who left, with which class, and their log relative band power."""
    (name,) = known_ids(before, guesses) - known_ids(after, guesses)
    (label,) = (own for own, n in before.record.people.items() if n > after.record.people[own])
    sums = [sum(own.record.people.values()) * own.arrays["cohort"]["mean"] for own in (before, after)]
    return {name: label}, sums[0] - sums[1]


def solved_labels(saved: SavedModel, recordings: dict[str, Derivative]) -> Labels:
    """Solve for each participant's weight in the saved class-balanced mean. Those of the smaller class weigh more."""
    model, channels = saved.restored(saved.setup), saved_channels(saved)
    examples = [examples_of(model, channels, [own]) for own in recordings.values()]
    features = np.concatenate(model.inputs(ExampleSet.of_one_site(examples, saved.record.sites[0])).examples)
    weights = np.linalg.lstsq(features.T.astype(float), saved.arrays["model"]["0"]["learned"]["usual"])[0]
    smaller, larger = sorted(saved.record.people, key=saved.record.people.__getitem__)
    heaviest = np.argsort(-weights)[: saved.record.people[smaller]]
    return {name: smaller if place in heaviest else larger for place, name in enumerate(recordings)}


def withdrawals(site: Site, size: int, draws: int) -> str:
    """Train `portable` before and after one participant withdraws, and read the folders' arrays."""
    rng, named, errors, solved = np.random.default_rng(1), 0, [], 0
    for seed in range(draws):
        labels = site.draw(rng, size)
        gone = str(rng.choice(list(labels)))
        rest = {name: label for name, label in labels.items() if name != gone}
        before, after = (train([site], [own], ["portable"], [], seed)["portable"] for own in (labels, rest))
        recordings = {own.stem.partition("/")[0]: own for own in find_derivatives(site.out)}
        who, power = difference(before, after, site.ids)
        named += who == {gone: labels[gone]}
        true = RelativePower(before.setup).measure(saved_channels(before).cross_spectrum(recordings[gone]))
        errors.append(np.abs(power - true).max())
        solved += len(solved_labels(after, {name: recordings[name] for name in rest}).items() & rest.items())
    return (
        f"{size} participants: two versions gave the id and class of {named} of {draws} who withdrew, "
        f"and their log band power to within {max(errors):.0e}. "
        f"One version and its recordings gave {solved} of {draws * (size - 1)} classes."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", nargs="+", type=Path)
    parser.add_argument("--sizes", nargs="*", type=int, default=[24, 84])
    parser.add_argument("--model", nargs="+", default=CLASSICAL)
    parser.add_argument("--draws", type=int, default=3, help="of the random labels")
    parser.add_argument("--max-epochs", type=int)
    parser.add_argument("--score", action="store_true", help="predict a random score instead of a random class")
    parser.add_argument("--withdrawals", action="store_true", help="compare two versions of a model instead")
    parser.add_argument("--out", type=Path)
    arguments = parser.parse_args()
    options = ["--max-epochs", arguments.max_epochs] if arguments.max_epochs else []
    options += ["--target", "random_score"] if arguments.score else []
    with tempfile.TemporaryDirectory() as scratch:
        (out := arguments.out or Path(scratch)).mkdir(parents=True, exist_ok=True)
        sites = [Site(path, out / path.name) for path in arguments.datasets]
        if arguments.withdrawals:
            print(*(withdrawals(sites[0], size, arguments.draws) for size in arguments.sizes), sep="\n")
            return
        print(f"| Model | Participants | In sample | Out of fold | Membership AUC | Candidates |\n{'|---' * 6}|")
        cohorts = [(sites[:1], size) for size in arguments.sizes] + [(sites, None)] * (len(sites) > 1)
        for own, size in cohorts:
            print(*disclosure_rows(own, size, arguments.model, arguments.draws, options), sep="\n", flush=True)


if __name__ == "__main__":
    main()
