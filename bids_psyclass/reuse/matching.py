"""How a saved model meets another dataset's sites and channels."""

from collections.abc import Iterable

from bids_psyclass.analysis.saved_norm import SavedNorm
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.errors import listing
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.markers import MarkerPlan
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.reuse.recognition import Roster, has_new_title
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.raw import MAX_BAD_SHARE


def note_on_site_names(saved: SavedModel, dataset: str, roster: Roster, sites: Iterable[str]) -> str:
    """Warn of sites that are known by name alone: names such as 1 or A may mean other clinics in another dataset."""
    known = sorted(set(sites) & set(saved.record.sites))
    if not known or (dataset in saved.record.datasets and not has_new_title(roster, saved)):
        return ""
    return f"A site with a training site's name is taken to be that site: {listing(known)}. Rename any that is not."


def note_on_references(saved: SavedModel, kept: Iterable[str | None]) -> str:
    """Warn of recordings that keep another reference than the training recordings kept."""
    trained = saved.record.kept_references
    if not trained or not (others := sorted(set(filter(None, kept)) - set(trained))):
        return ""
    return (
        f"The model was trained on recordings against {listing(trained)}, and is applied to a recording against "
        f"{listing(others)}. Another reference changes every feature, so do not rely on that prediction."
    )


def saved_channels(saved: SavedModel) -> ModelChannels:
    record = saved.record
    return ModelChannels(saved.setup.montage, record.cleaning.average_reference, unlike_caps=record.unlike_caps)


def norm_plan(saved: SavedModel, norm: SavedNorm) -> MarkerPlan:
    """Measure markers as they were measured for a model's norm."""
    record, passband = norm.record, saved.record.cleaning.passband
    return MarkerPlan(
        record.groups,
        saved_channels(saved),
        record.bands,
        passband,
        record.measures,
        norm.templates,
        record.in_blocks,
        record.definitions,
    )


def lacking_channels(montage: Montage, wanted: Montage) -> tuple[list[str], Exclusion | None]:
    """List the model's channels that a montage does not cover. Too many to interpolate exclude the recording."""
    covered = montage.covered(wanted)
    lacking = [name for name in wanted.names if name not in covered]
    if len(lacking) <= MAX_BAD_SHARE * len(wanted):
        return lacking, None
    return lacking, Exclusion(Reason.LACKS_MODEL_CHANNELS, tuple(lacking), len(lacking), len(wanted))
