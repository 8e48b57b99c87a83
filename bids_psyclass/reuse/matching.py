"""How a saved model meets another dataset's sites and channels."""

from collections.abc import Iterable

from bids_psyclass.errors import listing
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.models.storage import SavedModel
from bids_psyclass.reuse.recognition import Roster, has_new_title
from bids_psyclass.signal.montage import Montage
from bids_psyclass.signal.raw import MAX_BAD_SHARE


def note_on_site_names(saved: SavedModel, dataset: str, roster: Roster, sites: Iterable[str]) -> str:
    """Sites are known by name alone, and names such as 1 or A may mean other clinics in another dataset."""
    known = sorted(set(sites) & set(saved.record.sites))
    if not known or (dataset in saved.record.datasets and not has_new_title(roster, saved)):
        return ""
    return f"A site with a training site's name is taken to be that site: {listing(known)}. Rename any that is not."


def saved_channels(saved: SavedModel) -> ModelChannels:
    return ModelChannels(saved.setup.montage, saved.record.cleaning.average_reference)


def lacking_channels(cap: Montage, wanted: Montage) -> tuple[list[str], str | None]:
    """The model's channels that a cap does not cover, and the reason if they are too many to interpolate."""
    covered = cap.covered(wanted)
    lacking = [name for name in wanted.names if name not in covered]
    too_many = len(lacking) > MAX_BAD_SHARE * len(wanted)
    return (
        lacking,
        f"it lacks {len(lacking)} of the model's {len(wanted)} channels ({listing(lacking, 6)})" if too_many else None,
    )
