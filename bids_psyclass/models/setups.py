"""A new model's setup, from the settings."""

from bids_psyclass.models.base import Setup
from bids_psyclass.models.custom.code import Code
from bids_psyclass.models.registry import given_options, model_class
from bids_psyclass.settings.options import Settings
from bids_psyclass.settings.resolve import analysis_band, whole_band
from bids_psyclass.signal.montage import Montage


def new_setup(name: str, settings: Settings, montage: Montage, n_outputs: int, code: Code | None = None) -> Setup:
    training = settings.training
    return Setup(
        montage=montage,
        sfreq=settings.cleaning.sfreq,
        band=whole_band(settings.cleaning),
        n_outputs=n_outputs,
        options=model_class(name, code).check_options(name, given_options(training.models, name)),
        harmonize=settings.sites.harmonize,
        max_epochs=training.max_epochs,
        device=training.device,
        precision=training.precision,
        code=code,
    ).within(analysis_band(settings))
