"""What is known of a model that was aligned on local controls."""

from collections.abc import Sequence

from bids_psyclass.derivatives.analysis_record import Alignment
from bids_psyclass.errors import counted, listing


def alignment_in_words(alignment: Alignment) -> str:
    return f"{specificity_in_words(alignment)} {sensitivity_in_words(alignment)}"


def specificity_in_words(alignment: Alignment, subject: str = "The model") -> str:
    return (
        f"{subject} was aligned on {alignment.n_controls} controls of {listing(alignment.sites)}. "
        f"With each left out in turn, its specificity among them was {_share(alignment.specificity)}."
    )


def sensitivity_in_words(alignment: Alignment) -> str:
    aim = f"Its cut-off was set for a specificity of {alignment.aim:.0%}, which a useless model would reach too."
    if not alignment.n_patients:
        return f"{aim} Its sensitivity is unknown until local patients are tested."
    patients = counted(alignment.n_patients, "local patient")
    return f"{aim} Its sensitivity in {patients} was {_share(alignment.sensitivity)}."


def _share(ends: Sequence[float]) -> str:
    return "{:.0%} (95% CI {:.0%} to {:.0%})".format(*ends)
