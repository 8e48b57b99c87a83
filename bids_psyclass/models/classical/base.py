"""A classical model is the mean probability of one or more learners, each on its own view."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bids_psyclass.arrays import FloatArray, LabelArray
from bids_psyclass.models.base import ExampleSet, Model, Occlusion, Setup, State
from bids_psyclass.models.parts import sites, weighting
from bids_psyclass.models.parts.learners import Learner, Logistic, Ridge, Trees
from bids_psyclass.models.parts.views import View
from bids_psyclass.signal.measures.spectra import CrossSpectrum, mean_cross_spectrum
from bids_psyclass.signal.recording import spread
from bids_psyclass.statistics.weights import balancing_weights

#: So many participants fix a site's mean and spread well enough.
_MOST_PEOPLE_A_SITE = 500


@dataclass
class Member:
    """A view with its learner, and what was observed of the view without labels.

    Measures and features have the shape (n_participants, n_segments, n_values).
    """

    view: View
    learner: Learner
    observed: State = field(default_factory=dict)
    #: Each training site's measures with their features, from `observe` until `features` has used them once.
    _kept: dict[str, tuple[FloatArray, FloatArray]] = field(default_factory=dict, repr=False)

    def observe(self, measured: FloatArray, participants: ExampleSet, setup: Setup) -> None:
        centred = participants.outside(setup.uncentred)
        observed = measured[centred] if setup.uncentred else measured
        self.observed, self._kept = {"origin": self._origin(observed), "origins": {}, "maps": {}}, {}
        if setup.harmonize != "none":
            self._observe_sites(observed, participants.subset(centred), setup.harmonize)

    def _observe_sites(self, measured: FloatArray, participants: ExampleSet, harmonize: str) -> None:
        members, by_site = sites.training_sites(participants.sites), {}
        for site, places in members.items():
            sample, origin = measured[spread(places, _MOST_PEOPLE_A_SITE)], self.observed["origin"]
            if harmonize != "combat" and len(places) < len(participants):
                origin = self.observed["origins"][site] = self._origin(sample)
            features = self._features(sample, origin)
            by_site[site] = features.mean(axis=1)
            if len(sample) == len(places):
                self._kept[site] = sample, features.astype(np.float32)
        # Where every site is too small, everyone together gives what an unseen site is brought to.
        samples = list(by_site.values()) or [
            self._features(measured[:_MOST_PEOPLE_A_SITE], self.observed["origin"]).mean(axis=1)
        ]
        common = self.observed["common"] = sites.common_moments(samples)
        fit = sites.combat if harmonize == "combat" and len(members) > 1 else sites.centring
        self.observed["maps"] = {site: fit(features, common) for site, features in by_site.items()}

    def centre(self, site: str, measured: FloatArray) -> None:
        origin = self.observed["origins"][site] = self._origin(measured)
        means = self._features(measured, origin).mean(axis=1)
        self.observed["maps"][site] = sites.centring(means, self.observed["common"])

    def _origin(self, measured: FloatArray) -> FloatArray:
        return self.view.origin(measured.mean(axis=1))

    def _features(self, measured: FloatArray, origin: FloatArray) -> FloatArray:
        return self.view.features(measured.reshape(-1, measured.shape[2]), origin).reshape(*measured.shape[:2], -1)

    def features(self, measured: FloatArray, participants: ExampleSet) -> FloatArray:
        features: FloatArray = np.empty((*measured.shape[:2], len(self.view.layout.freqs)), np.float32)
        for site in np.unique(participants.sites):
            at_site = participants.sites == site
            sample, kept = self._kept.pop(site, (None, None))
            if sample is None or not np.array_equal(sample, measured[at_site]):
                kept = self._features(measured[at_site], self.observed["origins"].get(site, self.observed["origin"]))
            features[at_site] = kept
        features = sites.harmonised(features, participants.sites, self.observed["maps"])
        # Only models of release 0.1 have these.
        effects = self.observed.get("confounds")
        return weighting.residuals(features[:, 0], participants.confounds, effects)[:, None] if effects else features

    def predict_occluded(self, learned: State, features: FloatArray, occlusions: Sequence[Occlusion]) -> FloatArray:
        """Predict with each occlusion's features at their usual values; shape (n_occlusions, n_rows, n_outputs)."""
        learner, layout, usual = self.learner, self.view.layout, learned["usual"]
        if isinstance(learner, Logistic | Ridge):
            # A linear model's output changes by the occluded features' terms alone.
            whole, change = features @ learned["coef"] + learned["intercept"], usual - features.astype(float)
            return np.array(
                [
                    learner.predict({"coef": learned["coef"][places], "intercept": whole}, change[:, places])
                    for places in map(layout.places_of, occlusions)
                ]
            )
        masks = np.array(list(map(layout.touched_by, occlusions)))
        if isinstance(learner, Trees):
            return learner.predict_masked(learned, features, masks, usual)
        return np.array([learner.predict(learned, np.where(mask, usual, features)) for mask in masks])


class ClassicalModel(Model):
    """A model in which an example is the views of one cross-spectrum, side by side. Everyone has equally many."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.members = self.build()
        self.learned: list[State] = []

    @abstractmethod
    def build(self) -> list[Member]: ...

    def prepare(self, recordings: Sequence[CrossSpectrum]) -> FloatArray:
        csd = mean_cross_spectrum(recordings)
        return np.concatenate([member.view.measure(csd) for member in self.members], dtype=np.float32)[None]

    def _measured(self, participants: ExampleSet) -> Iterator[tuple[Member, FloatArray]]:
        edges = np.cumsum([member.view.size for member in self.members])[:-1]
        return zip(self.members, np.split(np.array(participants.examples), edges, axis=2), strict=True)

    def _split(self, examples: FloatArray) -> list[FloatArray]:
        return np.split(examples, np.cumsum([len(member.view.layout.freqs) for member in self.members])[:-1], axis=1)

    def observe(self, participants: ExampleSet) -> None:
        for member, measured in self._measured(participants):
            member.observe(measured, participants, self.setup)

    def adapt(self, participants: ExampleSet) -> list[str]:
        unseen = (
            sites.unseen_sites(participants.sites, self.members[0].observed["maps"], self.setup.harmonize)
            if self.setup.centres_unseen_sites
            else {}
        )
        for site, places in unseen.items():
            for member, measured in self._measured(participants.subset(places)):
                member.centre(site, measured)
        return list(unseen)

    def inputs(self, participants: ExampleSet) -> ExampleSet:
        features = [member.features(measured, participants) for member, measured in self._measured(participants)]
        return participants.with_examples(list(np.concatenate(features, axis=2)))

    def learn(self, inputs: ExampleSet, labels: LabelArray, seed: int, effort: float = 1.0) -> None:
        n, learned = len(inputs.examples[0]), []
        weights = weighting.deconfounding_weights(inputs.confounds, labels).repeat(n)
        labels, persons = labels.repeat(n), inputs.persons.repeat(n)
        balanced = balancing_weights(labels)
        for member, features in zip(self.members, self._split(np.concatenate(inputs.examples)), strict=True):
            usual = balanced.astype(features.dtype) @ features / len(labels)
            fitted = member.learner.for_segments(n).fit(features, labels, weights, seed, effort, persons)
            learned.append(fitted | {"usual": usual})
        self.learned = learned

    def predict(self, examples: FloatArray) -> FloatArray:
        parts = zip(self.members, self.learned, self._split(examples), strict=True)
        return np.mean([member.learner.predict(learned, features) for member, learned, features in parts], axis=0)

    def sees(self, occlusion: Occlusion) -> bool:
        return any(len(member.view.layout.places_of(occlusion)) for member in self.members)

    def predict_occluded(self, examples: FloatArray, occlusions: Sequence[Occlusion]) -> FloatArray:
        parts = zip(self.members, self.learned, self._split(examples), strict=True)
        return np.mean([member.predict_occluded(learned, own, occlusions) for member, learned, own in parts], axis=0)

    def features(self, examples: FloatArray) -> FloatArray:
        return self._split(examples)[0]

    def state(self) -> State:
        pairs = zip(self.members, self.learned, strict=True)
        return {str(i): {"observed": member.observed, "learned": learned} for i, (member, learned) in enumerate(pairs)}

    def restore(self, state: State) -> None:
        for i, member in enumerate(self.members):
            member.observed = {"origins": {}, "maps": {}} | state[str(i)]["observed"]
        self.learned = [state[str(i)]["learned"] for i in range(len(self.members))]
