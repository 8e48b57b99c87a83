"""Normative models of each marker among controls, by age, sex and site, and deviations from them."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.stats import norm, t

from bids_psyclass.arrays import BoolArray, FloatArray, IntArray
from bids_psyclass.statistics.effects import masked_regression
from bids_psyclass.statistics.intervals import Z

LEAST_CONTROLS, LEAST_A_SITE = 10, 3
_CURVED_FROM, _FOLDS = 40, 10
#: The Box–Cox powers that are tried for a positive marker; 0 is the log.
_POWERS = np.array([1, 0.5, 0, -0.5, 2])
#: A local norm's variance is blended with the original one, as if that came from so many more controls.
_PRIOR_CONTROLS = 4
#: Beyond the ages that a local norm covers, a marker is assumed to drift by so many standard deviations a decade.
_DRIFT = 0.3


@dataclass(frozen=True, eq=False)
class Traits:
    """Age in years, sex (1 for men, 0 for women) and site number. NaN and -1 are unknown."""

    ages: FloatArray
    sexes: FloatArray
    sites: IntArray

    def among(self, chosen: BoolArray | IntArray) -> "Traits":
        return Traits(self.ages[chosen], self.sexes[chosen], self.sites[chosen])


@dataclass(frozen=True, eq=False)
class Terms:
    """How traits become the columns of a regression. What is unknown counts as the controls' mean."""

    ages: FloatArray  #: the controls' lowest, mean and highest, in whole years; NaN if unknown
    curved: BoolArray
    male_share: FloatArray
    sites: IntArray  #: those with enough controls

    @classmethod
    def of(cls, controls: Traits) -> "Terms":
        ages, sexes = (values[np.isfinite(values)] for values in (controls.ages, controls.sexes))
        sites, sizes = np.unique(controls.sites, return_counts=True)
        span = [np.floor(ages.min()), ages.mean().round(), np.ceil(ages.max())] if len(ages) else [np.nan] * 3
        share = sexes.mean() if len(sexes) else np.nan
        return cls(
            np.array(span), np.array([len(ages) >= _CURVED_FROM]), np.array([share]), sites[sizes >= LEAST_A_SITE]
        )

    def design(self, traits: Traits) -> FloatArray:
        """Build the design matrix of age, its square, sex and site.

        An age outside the controls' counts as the nearest of theirs, and an unknown site as the mean site.
        """
        youngest, usual, oldest = self.ages
        decades = np.nan_to_num((np.clip(traits.ages, youngest, oldest) - usual) / 10)
        members = traits.sites[:, None] == self.sites
        sites = np.where(members.any(axis=1, keepdims=True), members, 1 / max(len(self.sites), 1))
        return np.column_stack(
            [
                decades,
                decades**2 * self.curved,
                np.nan_to_num(traits.sexes - self.male_share),
                sites if len(self.sites) else 1 + 0 * decades,
            ]
        )


@dataclass(frozen=True, eq=False)
class Norm:
    """A regression for each marker, after the Box–Cox transform that leaves the least skew."""

    terms: Terms
    powers: FloatArray
    coefficients: FloatArray
    inverses: FloatArray
    variances: FloatArray
    degrees: IntArray
    #: For a norm that is aligned on local controls, the ages that it covers, as in `Terms`.
    local_ages: FloatArray = field(default_factory=lambda: np.empty(0))

    @property
    def is_local(self) -> bool:
        return bool(len(self.local_ages))

    @property
    def ages(self) -> FloatArray:
        return self.local_ages if self.is_local else self.terms.ages

    @classmethod
    def fit(cls, values: FloatArray, controls: Traits) -> "Norm":
        terms = Terms.of(controls)
        design, positive = terms.design(controls), ~(values <= 0).any(axis=0)
        skews = []
        for power in _POWERS:
            rest = masked_regression(design, _transformed(values, np.where(positive, power, 1)))[2]
            skews.append(np.abs((rest**3).mean(axis=0)) / ((rest**2).mean(axis=0) + 1e-30) ** 1.5)
        powers = np.where(positive, _POWERS[np.argmin(skews, axis=0)], 1)
        coefficients, inverses, rest, degrees = masked_regression(design, _transformed(values, powers))
        return cls(terms, powers, coefficients, inverses, (rest**2).sum(axis=0) / np.maximum(degrees, 1), degrees)

    def aligned(self, values: FloatArray, controls: Traits) -> "Norm":
        """Take the level and spread of another site's controls, and keep the transforms and the age and sex slopes."""
        terms = replace(self.terms, sites=np.empty(0, int))
        design = terms.design(controls)[:, :-1]
        slopes, errors = self.coefficients[:, :3], self.inverses[:, :3, :3]
        adjusted = _transformed(values, self.powers) - design @ slopes.T
        level, of_level, rest, degrees = masked_regression(np.ones((len(adjusted), 1)), adjusted)
        # A slope's error counts by the distance from the local controls' mean age and sex.
        around = np.vstack([np.eye(3), -design.mean(axis=0)])
        inverses = around @ errors @ around.T
        inverses[:, -1, -1] += of_level[:, 0, 0]
        sound = (self.variances > 1e-18) & (degrees > 0)
        variances = ((rest**2).sum(axis=0) + _PRIOR_CONTROLS * self.variances) / (degrees + _PRIOR_CONTROLS)
        ages, (youngest, _, oldest) = Terms.of(controls).ages, self.terms.ages
        # The slopes carry over from the local controls to the norm's other ages only if those controls lie among them.
        if youngest <= ages[1] <= oldest:
            ages = np.array([min(youngest, ages[0]), ages[1], max(oldest, ages[2])])
        coefficients = np.column_stack([slopes, level])
        return Norm(terms, self.powers, coefficients, inverses, variances * sound, degrees + _PRIOR_CONTROLS, ages)

    def deviations(self, values: FloatArray, traits: Traits) -> FloatArray:
        """Compute z-scores that allow for the norm's estimation error; shape (n_participants, n_markers)."""
        design = self.terms.design(traits)
        products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        variances = self.variances * (1 + products @ self.inverses.reshape(len(self.inverses), -1).T)
        if len(self.terms.sites) > 1:
            unknown = ~np.isin(traits.sites, self.terms.sites)
            variances[unknown] += self.coefficients[:, -len(self.terms.sites) :].var(axis=1, ddof=1)
        if self.is_local:
            beyond = np.nan_to_num(traits.ages - np.clip(traits.ages, self.ages[0], self.ages[2])) / 10
            variances += self.variances * (_DRIFT * beyond[:, None]) ** 2
        sound = (self.degrees >= LEAST_CONTROLS // 2) & (self.variances > 1e-18)
        scores = (_transformed(values, self.powers) - design @ self.coefficients.T) / np.sqrt(variances + 1e-30)
        tails = np.maximum(t.sf(np.abs(scores), np.maximum(self.degrees, 1)), 1e-300)
        return np.where(sound, np.sign(scores) * norm.isf(tails), np.nan)


def _transformed(values: FloatArray, powers: FloatArray) -> FloatArray:
    logs = np.log(np.maximum(values, 1e-6))
    return np.where(
        powers == 1, values, np.where(powers == 0, logs, np.expm1(powers * logs) / (powers + (powers == 0)))
    )


def deviations_out_of_fold(
    values: FloatArray, traits: Traits, controls: BoolArray, participants: IntArray
) -> tuple[Norm, FloatArray]:
    """Fit the norm of all controls, and score each participant against a norm fitted without any of their states."""
    whole = Norm.fit(values[controls], traits.among(controls))
    found, members = whole.deviations(values, traits), np.unique(participants[controls], return_index=True)
    # Dealt site by site, so that no site loses many of its controls at once.
    order = members[0][np.argsort(traits.sites[controls][members[1]], kind="stable")]
    for fold in range(min(_FOLDS, len(order))):
        tested = np.isin(participants, order[fold::_FOLDS])
        fold_norm = Norm.fit(values[controls & ~tested], traits.among(controls & ~tested))
        found[tested] = fold_norm.deviations(values[tested], traits.among(tested))
    return whole, found


def share_beyond(deviations: FloatArray) -> float:
    """Give the share of the known deviations that pass ±1.96."""
    return round(float((np.abs(deviations) > Z).sum() / max(np.isfinite(deviations).sum(), 1)), 4)
