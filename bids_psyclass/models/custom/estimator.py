"""A user's scikit-learn estimator, on the markers."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier, is_regressor

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray
from bids_psyclass.errors import DataError, NoInputError, UsageError, listing, suggestion
from bids_psyclass.models.base import FeatureLayout, Occlusion, Setup, State, Unsavable
from bids_psyclass.models.classical.base import ClassicalModel, Member
from bids_psyclass.models.custom.base import CustomModel, made_up
from bids_psyclass.models.custom.code import Code, blamed_on
from bids_psyclass.models.custom.scikit_learn import fit_balanced, predict_balanced, seeded
from bids_psyclass.models.parts.views import View
from bids_psyclass.settings.kinds import TABLE, TEXT, option
from bids_psyclass.signal.markers.places import measure_and_place, places_of

#: Containers that fitted estimators hold.
_HARMLESS = ("numpy.dtype", "collections.OrderedDict", "numpy.ma.core.MaskedArray")


@dataclass(frozen=True)
class CustomEstimatorOptions:
    markers: tuple[str, ...] = option(("*",), TEXT, "The markers that it sees, as in relpower_*_all.", many=True)
    arguments: dict[str, Any] = option({}, TABLE, "Parameters of the estimator. Any other key is one too.")


class MarkerView(View):
    """The markers that the user chose, as far as they lie in the setup's band and channels."""

    def __init__(self, setup: Setup, patterns: Sequence[str]) -> None:
        super().__init__(setup)
        assert setup.markers
        whole, places = setup.markers.channels == setup.montage.names, places_of(setup.montage)
        bands, self.names, freqs, weights = {band.name: band for band in setup.markers.bands}, [], [], []
        by_place = dict(zip(places.names, places.weights, strict=True))
        for name in setup.markers.names:
            measure, place = measure_and_place(name)
            band = bands.get("alpha" if measure == "alphapeak" else measure.partition("_")[2])
            in_band = setup.band.name == "all" or (band and setup.band.low <= band.low and band.high <= setup.band.high)
            in_place = place in by_place and (
                whole or place in (channel.replace("_", "-") for channel in setup.montage.names)
            )
            if in_band and in_place and any(fnmatchcase(name, pattern) for pattern in patterns):
                self.names.append(name)
                freqs.append((band.low + band.high) / 2 if band else np.nan)
                weights.append(by_place[place])
        #: Each channel's share in each marker.
        self.freqs, self.shares = np.array(freqs), np.reshape(weights, (len(freqs), len(setup.montage)))

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def layout(self) -> FeatureLayout:
        return FeatureLayout(self.freqs, *2 * [self.shares.argmax(axis=1)])

    def touched(self, occlusion: Occlusion) -> FloatArray:
        """Give each marker's share from that channel and band. One without a band goes with the whole channel."""
        return self.shares[:, occlusion.channel] * (occlusion.band.holds(self.freqs) | np.isinf(occlusion.band.high))

    def measure(self, csd: Any) -> FloatArray:
        return np.array([csd.get(name, np.nan) for name in self.names])

    def origin(self, measured: FloatArray) -> FloatArray:
        """Take the median, which stands in for a missing marker."""
        return np.ma.median(np.ma.masked_invalid(measured), axis=0).filled(0)

    def features(self, measured: FloatArray, origin: FloatArray) -> FloatArray:
        return np.where(np.isfinite(measured), measured, origin).astype(float)


@dataclass(frozen=True)
class Estimator:
    """It is given standardised features. Each class counts the same, by weights or else by Bayes' rule."""

    code: Code
    arguments: dict[str, Any]
    n_outputs: int

    def new(self, seed: int) -> Any:
        with blamed_on(self.code.source):
            made = self.code.load()
            is_maker = isinstance(made, type) or not hasattr(made, "fit")
            known = [] if is_maker else made.get_params()
            if wrong := next((key for key in self.arguments if known and key not in known), None):
                hint = suggestion(wrong, [*known, "markers"])
                raise UsageError(f"{self.code.source} has no option {wrong}.{hint} Correct its table.")
            estimator = made(**self.arguments) if is_maker else clone(made).set_params(**self.arguments)
            if not hasattr(estimator, "get_params") or not (is_classifier if self.n_outputs > 1 else is_regressor)(
                estimator
            ):
                wanted = "classifier, for classes" if self.n_outputs > 1 else "regressor, for --target"
                raise UsageError(f"{self.code.source} is no scikit-learn {wanted}. Give one.")
            return seeded(estimator, seed)

    def fit(
        self,
        features: FloatArray,
        labels: LabelArray,
        weights: FloatArray,
        seed: int,
        effort: float,
        persons: IntArray | None = None,
    ) -> State:
        mean, scale, estimator = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float), self.new(seed)
        scale[scale < 1e-9] = np.inf
        with blamed_on(self.code.source):
            factors = fit_balanced(estimator, (features - mean) / scale, labels, weights, self.n_outputs)
        return {"mean": mean, "scale": scale, "factors": factors, "estimator": estimator}

    def predict(self, learned: State, features: FloatArray) -> FloatArray:
        with blamed_on(self.code.source):
            standard = (features - learned["mean"]) / learned["scale"]
            return predict_balanced(learned["estimator"], standard, learned["factors"], self.code.source)

    def for_segments(self, n: int) -> "Estimator":
        return self


class CustomEstimator(CustomModel, ClassicalModel):
    description = "a scikit-learn estimator of the user's own, on standardised markers"
    Options = CustomEstimatorOptions

    def build(self) -> list[Member]:
        self.view = MarkerView(self.setup, self.options.markers)
        if not self.view.names:
            raise NoInputError(
                f"{self.code.source} has no marker that lies wholly in {self.setup.band} on "
                f"{listing(self.setup.montage.names, 4)}. Choose more markers, or a --band that holds a named one."
            )
        self.learner = Estimator(self.code, self.options.arguments, self.setup.n_outputs)
        return [Member(self.view, self.learner)]

    @classmethod
    def reviewed(cls, setup: Setup) -> tuple[Setup, list[str]]:
        assert setup.markers and setup.code
        names = setup.markers.names
        for pattern in cls.Options(**setup.options).markers:
            if not any(fnmatchcase(name, pattern) for name in names):
                raise UsageError(
                    f"{setup.code.source} asks for the markers {pattern}, and there is none."
                    f"{suggestion(pattern, names)} The table markers.tsv names them, and --markers adds more."
                )
        model = cls(setup)
        model.learner.new(0)
        if any(name.startswith(("abspower", "offset")) for name in model.view.names):
            return setup, ["the markers abspower and offset are among its inputs, and depend on the amplifier's gain"]
        return setup, []

    def prepare(self, recordings: Sequence[Any]) -> FloatArray:
        """Pick the chosen ones of an observation's markers."""
        return self.view.measure(recordings[0]).astype(np.float32)[None]

    def sees(self, occlusion: Occlusion) -> bool:
        return bool(self.view.touched(occlusion).any())

    def predict_occluded(self, examples: FloatArray, occlusions: Sequence[Occlusion]) -> FloatArray:
        """Move each marker towards its usual value by the one channel's share."""
        moves = np.array(list(map(self.view.touched, occlusions)))[:, None] * (self.learned[0]["usual"] - examples)
        return self.predict((examples + moves).reshape(-1, examples.shape[1])).reshape(*moves.shape[:2], -1)

    def probe(self) -> FloatArray:
        mean, scale = self.learned[0]["mean"], np.nan_to_num(self.learned[0]["scale"], posinf=0)
        return self.predict(mean + scale * made_up((8, len(mean))))

    def state(self) -> State:
        """Store the estimator by skops, which stores no code."""
        import skops.io

        state, probe = super().state(), self.probe()
        try:
            content = skops.io.dumps(self.learned[0]["estimator"])
            self._loaded(content)
        except Exception as error:
            raise Unsavable(" ".join(str(error).split()).rstrip(".")[:200]) from error
        learned = self.learned[0] | {"estimator": np.frombuffer(content, np.uint8)}
        return {"0": state["0"] | {"learned": learned}, "probe": probe}

    def _loaded(self, content: bytes) -> Any:
        """Load an estimator, trusting only scikit-learn and the modules that the named estimator uses."""
        import skops.io

        named = skops.io.get_untrusted_types(data=skops.io.dumps(self.learner.new(0)))
        modules = {name.rpartition(".")[0] for name in named} - {"builtins"}
        found = skops.io.get_untrusted_types(data=content)
        if foreign := [
            name
            for name in found
            if name not in (*named, *_HARMLESS)
            and not name.startswith("sklearn.")
            and name.rpartition(".")[0] not in modules
        ]:
            raise DataError(
                f"The estimator holds {listing(foreign)}, which {self.code.source} does not name. Name its own code."
            )
        return skops.io.loads(content, trusted=found)

    def restore(self, state: State) -> None:
        super().restore(state)
        with blamed_on(self.code.source):
            self.learned = [self.learned[0] | {"estimator": self._loaded(self.learned[0]["estimator"].tobytes())}]
        stored, named = (type(item).__name__ for item in (self.learned[0]["estimator"], self.learner.new(0)))
        if stored != named:
            raise UsageError(f"The saved model is a {stored}, and {self.code.source} is a {named}. Name its own code.")
        self.require_same(state)
