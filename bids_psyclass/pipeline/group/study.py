"""A group analysis that is set up: what all its later steps share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.splits import Fold
from bids_psyclass.analysis.target import Target
from bids_psyclass.bands import Band, bands_within
from bids_psyclass.cohort.contributions import Contribution
from bids_psyclass.cohort.covariates import Columns, Covariate
from bids_psyclass.cohort.units import Cohort
from bids_psyclass.execution.cache import TaskCache
from bids_psyclass.features.channels import ModelChannels
from bids_psyclass.features.connectivity import FROM_CROSS_SPECTRUM
from bids_psyclass.pipeline.run import Run
from bids_psyclass.pipeline.settling import preprocessing_record
from bids_psyclass.settings.options import Evaluation, Settings


@dataclass(frozen=True)
class Study:
    """Every model has the same people and the same folds."""

    run: Run
    cache: TaskCache
    datasets: Sequence[Contribution]
    cohort: Cohort
    target: Target[Any]
    channels: ModelChannels
    confounds: Sequence[Covariate]
    candidates: Sequence[Candidate]
    folds: Sequence[Fold]

    @property
    def evaluation(self) -> Evaluation:
        return self.run.settings.evaluation

    @property
    def columns(self) -> Columns:
        return Columns.of(self.datasets, self.cohort)

    @property
    def own_dataset(self) -> str | None:
        """The one whose derivatives are in this output folder. A centre has none."""
        return None if self.datasets[0].pooled else self.datasets[0].name

    @property
    def named(self) -> list[Covariate]:
        """The columns of --covariates and --confounds."""
        return [
            *self.columns.named(self.evaluation.covariates, self.cohort.sites.tolist(), "--covariates"),
            *self.confounds,
        ]

    @property
    def defining(self) -> list[str]:
        """The columns that give the labels. A rule that also asks for an age does not make age the label."""
        return [own.labels.defining[0] for own in self.datasets if len(own.labels.defining) == 1]

    @property
    def adjusted_for(self) -> list[Covariate]:
        return [covariate for covariate in self.confounds if covariate.varies]

    @property
    def measures(self) -> tuple[str, ...]:
        return shared_measures(self.run.settings, self.datasets)

    @property
    def bands(self) -> tuple[Band, ...]:
        """The named bands, as far as the models see them."""
        seen = self.candidates[0].setup.band
        return bands_within(self.run.settings.bands, seen.low, seen.high) or (seen,)


def shared_measures(settings: Settings, datasets: Sequence[Contribution]) -> tuple[str, ...]:
    """Those of connectivity that mean the same at every site. A pooled one may have other named bands."""
    bands, pooled = preprocessing_record(settings)["bands"], [own.pooled for own in datasets if own.pooled]
    alike = all(site.output.recorded_settings(site.desc)["bands"] == bands for site in pooled)
    return tuple(measure for measure in settings.measures.connectivity if alike or measure in FROM_CROSS_SPECTRUM)
