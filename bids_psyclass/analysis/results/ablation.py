"""Ablations: each model again on single bands or regions, with the same folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import scored_again
from bids_psyclass.analysis.data import Data, Eeg
from bids_psyclass.analysis.examples import store_examples
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.bands import Band
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.errors import DataError, NoInputError, UsageError
from bids_psyclass.execution.runner import Runner
from bids_psyclass.features.channels import MIN_CHANNELS, ModelChannels
from bids_psyclass.models.base import Model
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.signal.regions import regions


@dataclass(frozen=True)
class AblationRow:
    model: str = column(About.MODEL)
    ablation: str = column("band (alone), bands (added one by one) or region (alone)")
    part: str = column("What the model was shown")
    metric: str = column(About.METRIC)
    value: float | None = column("The mean over repeats")
    ci_low: float | None = column(About.LOW)
    ci_high: float | None = column(About.HIGH)
    class_: str | None = column("For class_accuracy, the class whose participants are counted")


TABLES = {"ablation": AblationRow}


@dataclass(frozen=True)
class Ablation:
    ablation: list[AblationRow]
    small_regions: list[str]
    without_input: list[tuple[str, str]]  #: models, each with a part in which it has nothing to read
    bound_to_channels: list[str] = field(default_factory=list)  #: models that cannot be scored by region


@dataclass(frozen=True)
class _Part:
    """What a model is shown in one ablation."""

    kind: str
    name: str
    band: Band
    channels: ModelChannels


def compute(
    data: Data, models: Sequence[ModelResults], runner: Runner, ablate: Sequence[str], evaluation: Evaluation
) -> Ablation | None:
    if not ablate or not data.eeg:
        return None
    by_region = list(_regions(data.eeg)) if "regions" in ablate else []
    parts = list(_bands(data.eeg)) if "bands" in ablate else []
    parts += [part for part in by_region if len(part.channels.only) >= MIN_CHANNELS]
    result = Ablation([], [part.name for part in by_region if len(part.channels.only) < MIN_CHANNELS], [])
    for model in models:
        scored: dict[object, ModelResults] = {}
        takes_regions = all(_takes(model.candidate, part) for part in parts if part.kind == "region")
        if not takes_regions:
            result.bound_to_channels.append(model.name)
        for part in (part for part in parts if takes_regions or part.kind != "region"):
            key = (part.band.low, part.band.high, part.channels.only)
            try:
                scored[key] = scored.get(key) or _on_part(data.eeg, model, part, evaluation, runner)
                result.ablation.extend(_rows(part, scored[key]))
            except NoInputError:
                result.without_input.append((model.name, part.name))
    return result


def _bands(eeg: Eeg) -> Iterator[_Part]:
    """Yield each band alone, and then the bands added one by one."""
    bands = eeg.model_bands
    yield from (_Part("band", band.name, band, eeg.channels) for band in bands)
    for count, band in enumerate(bands, 1):
        name = "+".join(other.name for other in bands[:count])
        yield _Part("bands", name, Band(name, bands[0].low, band.high), eeg.channels)


def _regions(eeg: Eeg) -> Iterator[_Part]:
    montage = eeg.channels.montage
    for region, channels in regions(montage).items():
        only = replace(eeg.channels, only=tuple(montage.names[channel] for channel in channels))
        yield _Part("region", region, eeg.model_band, only)


def _takes(candidate: Candidate, part: _Part) -> bool:
    """Tell whether a user's code runs on fewer channels, and whether its starting weights fit as they did."""
    kind, setup = candidate.kind, candidate.setup
    if not setup.code or not issubclass(kind, Model):
        return True
    try:
        return kind.reviewed(replace(setup, montage=part.channels.seen))[1] == kind.reviewed(setup)[1]
    except (DataError, UsageError):
        return False


def _on_part(eeg: Eeg, model: ModelResults, part: _Part, settings: Evaluation, runner: Runner) -> ModelResults:
    title = f"{model.name} on {part.name}"
    setup = replace(model.candidate.setup.within(part.band), montage=part.channels.seen)
    untrained = model.candidate.kind(setup)
    assert isinstance(untrained, Model)
    store = store_examples(runner, untrained, part.channels, eeg.recordings, title)
    candidate = replace(model.candidate, setup=setup, store=store, sessions=None)
    results = scored_again(candidate, model.target, model.folds, settings, runner, title)
    store.discard()
    return results


def _rows(part: _Part, model: ModelResults) -> Iterator[AblationRow]:
    row = partial(AblationRow, model.name, part.kind, part.name)
    for metric in model.overall:
        if metric.name in model.target.main_metrics:
            yield row(metric.name, metric.value, metric.low, metric.high, None)
    classes = {f"class:{name}": name for name in model.target.classes}
    for metric in model.detailed:
        if metric.name == "sensitivity" and metric.scope in classes:
            yield row("class_accuracy", metric.value, metric.low, metric.high, classes[metric.scope])
