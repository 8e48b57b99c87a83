"""What all networks share: windows in, the one training loop, probabilities out."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from scipy.fft import dct, idct

from bids_psyclass.arrays import FloatArray, IntArray, LabelArray, are_scores
from bids_psyclass.bands import Band
from bids_psyclass.models.base import ExampleSet, Model, Occlusion, Setup, State
from bids_psyclass.models.parts import sites, training
from bids_psyclass.models.parts.augmentation import Augmentation
from bids_psyclass.models.parts.devices import device_for, reproducibly
from bids_psyclass.models.parts.domains import Domain, WaveformDomain
from bids_psyclass.models.parts.layers import ChannelwiseLayers, Layers
from bids_psyclass.models.parts.schedule import Schedule, WaveformOptions
from bids_psyclass.models.parts.standardising import standardising
from bids_psyclass.models.parts.weighting import deconfounding_weights
from bids_psyclass.signal.filtering import band_pass
from bids_psyclass.signal.recording import Signal, spread

#: Windows overlap by half, and by more where a recording would otherwise give fewer than this.
_WANTED_WINDOWS = 48
_MOST_WINDOWS = 400
SAMPLE_WINDOWS, _USUAL_WINDOWS = 512, 256
#: Fine-tuning takes this share of the epochs, and of the learning rate.
_TUNING_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class _Moved:
    """One participant's examples, which stay on disk and are harmonised as they are read."""

    stored: FloatArray
    move: Callable[[FloatArray], FloatArray]

    def __len__(self) -> int:
        return len(self.stored)

    def __getitem__(self, places: Any) -> FloatArray:
        return self.move(self.stored[places])


class Network(Model):
    """A subclass turns windows into examples, says what kind of input they are, and builds the layers."""

    Options: ClassVar[Any] = Schedule
    earlier_options: ClassVar[dict[str, Any]] = {"mixing": 0}
    window_s: float

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.site_means: dict[str, FloatArray] = {}
        #: The weights of a restored network. Learning starts from them, which is fine-tuning.
        self.pretrained: dict[str, torch.Tensor] = {}
        #: The mean and spread of the scores that it learns, in which its output counts.
        self.scale = np.array([0.0, 1.0])

    @classmethod
    def reviewed(cls, setup: Setup) -> tuple[Setup, list[str]]:
        options, usual = cls.Options(**setup.options), cls.Options()
        idle = options.idle().items()
        return setup, [
            f"{name} has no effect, since {reason}"
            for name, reason in idle
            if getattr(options, name) != getattr(usual, name)
        ]

    @property
    def device(self) -> torch.device:
        """The device to train on, looked up in the worker, since each may have a different GPU."""
        return device_for(self.setup.device)

    @property
    @abstractmethod
    def domain(self) -> Domain: ...

    @abstractmethod
    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        """Turn one recording's windows, shape (n_windows, n_channels, n_times), into the network's input.

        Where the windows are filtered to a band, `whole` holds those that set the scale.
        """

    @abstractmethod
    def build(self, sample: FloatArray) -> Layers:
        """Build new layers for examples like those of `sample`, which comes from the training participants."""

    @property
    def reads_signal(self) -> bool:
        """Whether a band must be filtered out of the signal, rather than sliced from a spectrum."""
        return isinstance(self.domain, WaveformDomain)

    @property
    def calibration_folds(self) -> int:
        return int(self.options.calibration_folds)

    def prepare(self, recordings: Sequence[Signal]) -> FloatArray:
        parts, band = [], self.setup.band
        for signal in recordings:
            # The band named `all` is what the cleaning has passed already.
            filtered = self.reads_signal and band.name != "all"
            windows = self.windows(band_pass(signal, band.low, band.high) if filtered else signal)
            if len(windows):
                parts.append(self.examples(windows, self.windows(signal) if filtered and self.setup.whole else windows))
        return np.concatenate(parts, dtype=np.float32) if parts else np.empty(0, np.float32)

    def windows(self, signal: Signal) -> FloatArray:
        divisors = (2, 4, 8) if self.options.overlap else (1,)
        for divisor in divisors:
            starts = signal.window_starts(self.window_s, self.window_s / divisor)
            if len(starts) >= _WANTED_WINDOWS:
                break
        return signal.windows_at(spread(starts, _MOST_WINDOWS) if self.options.overlap else starts, self.window_s)

    def observe(self, participants: ExampleSet) -> None:
        participants = participants.subset(participants.outside(self.setup.uncentred))
        if not self.pretrained:
            self.usual = self.domain.usual(_sample(participants))
        members = sites.training_sites(participants.sites) if self.setup.harmonize != "none" else {}
        self._centre(participants, {site: places for site, places in members.items() if site not in self.site_means})

    def adapt(self, participants: ExampleSet) -> list[str]:
        unseen = (
            sites.unseen_sites(participants.sites, self.site_means, self.setup.harmonize)
            if self.setup.centres_unseen_sites
            else {}
        )
        self._centre(participants, unseen)
        return list(unseen)

    def _centre(self, participants: ExampleSet, members: dict[str, IntArray]) -> None:
        self.site_means |= {
            site: self.domain.usual(_sample(participants.subset(places))) for site, places in members.items()
        }

    def inputs(self, participants: ExampleSet) -> ExampleSet:
        moves = {
            site: partial(self.domain.moved, own=site_mean, usual=self.usual)
            for site, site_mean in self.site_means.items()
            if not np.array_equal(site_mean, self.usual)
        }
        pairs = zip(participants.examples, participants.sites, strict=True)
        return participants.with_examples(
            [_Moved(examples, moves[site]) if site in moves else examples for examples, site in pairs]
        )

    def schedule(self, effort: float = 1.0) -> Schedule:
        share = _TUNING_SHARE if self.pretrained else 1.0
        epochs = math.ceil(self.options.epochs * share * (effort if self.options.epoch_windows else 1))
        epochs = min(epochs, self.setup.max_epochs or epochs)
        return replace(self.options, epochs=epochs, learning_rate=self.options.learning_rate * share)

    def learn(self, inputs: ExampleSet, labels: LabelArray, seed: int, effort: float = 1.0) -> None:
        if are_scores(labels):
            self.scale = self.scale if self.pretrained else np.array([labels.mean(), labels.std() or 1])
            labels = (labels - self.scale[0]) / self.scale[1]
        pool = training.WindowPool(
            inputs.examples, labels, deconfounding_weights(inputs.confounds, labels), inputs.persons
        )
        with reproducibly(seed, self.device):
            sample = _sample(inputs)
            self.example_shape = sample.shape[1:]
            self.module = self.build(sample).to(self.device)
            if self.pretrained:
                self.module.load_state_dict(self.pretrained)
            augmentation = Augmentation(self.domain, self.options.mixing, getattr(self.options, "flips", False))
            with (
                standardising(self.module, partial(self._usual_batches, pool)) if self._standardises else nullcontext()
            ):
                self.history = training.train(
                    self.module, pool, self.schedule(effort), seed, self.setup.precision, augmentation
                )

    @property
    def _standardises(self) -> bool:
        """Whether dense layers' inputs are standardised in training. Saved weights expect them as they are."""
        return getattr(self.options, "standardise", False) and not self.pretrained

    def _usual_batches(self, pool: training.WindowPool) -> Iterator[torch.Tensor]:
        drawn = pool.batches(
            min(_USUAL_WINDOWS, self.options.epoch_windows or _USUAL_WINDOWS), 32, np.random.default_rng(0)
        )
        return (torch.from_numpy(examples).to(self.device) for examples, _ in drawn)

    def seconds_to_learn(self, participants: ExampleSet, n_windows: int) -> float:
        """Estimate the training time from two trial batches, for participants with so many windows in all."""
        schedule = self.schedule()
        trial = replace(schedule, epochs=1, epoch_windows=schedule.batch_size, validation=0)
        pool = training.WindowPool(participants.examples, np.zeros(len(participants), int), np.ones(len(participants)))
        with reproducibly(0, self.device):
            module = self.build(np.asarray(participants.examples[0][:8])).to(self.device)
            for _ in range(2):
                start = time.monotonic()
                training.train(module, pool, trial, 0, self.setup.precision)
        return (
            (time.monotonic() - start) * schedule.epochs * (schedule.epoch_windows or n_windows) / schedule.batch_size
        )

    def predict(self, examples: FloatArray) -> FloatArray:
        with reproducibly(0):
            return self.scale[0] + self.scale[1] * training.predict(self.module, examples)

    def read_out(self, step: Callable[[torch.Tensor], torch.Tensor], examples: FloatArray) -> FloatArray:
        with reproducibly(0):
            return training.evaluate(self.module, step, examples)

    def features(self, examples: FloatArray) -> FloatArray:
        return self.read_out(self.module.features, examples)

    def sees(self, occlusion: Occlusion) -> bool:
        return self.domain.holds(occlusion)

    def predict_occluded(self, examples: FloatArray, occlusions: Sequence[Occlusion]) -> FloatArray:
        return np.array(
            [self.predict(self.domain.occluded(examples, self.usual, occlusion)) for occlusion in occlusions]
        )

    def state(self) -> State:
        return {
            "weights": training.weights_of(self.module),
            "usual": self.usual,
            "sites": self.site_means,
            "shape": np.array(self.example_shape),
            "scale": self.scale,
        }

    def restore(self, state: State) -> None:
        self.usual, self.site_means, self.example_shape = (
            state["usual"],
            state.get("sites", {}),
            tuple(state["shape"]),
        )
        self.scale = state.get("scale", self.scale)
        self.pretrained = {name: torch.tensor(array) for name, array in state["weights"].items()}
        with reproducibly(0):
            self.module = self.build(np.zeros((2, *self.example_shape), np.float32)).to(self.device).eval()
        self.module.load_state_dict(self.pretrained)


class WaveformNetwork(Network):
    """A network that reads the signal itself."""

    Options: ClassVar[Any] = WaveformOptions
    earlier_options: ClassVar[dict[str, Any]] = Network.earlier_options | {"flips": False}
    explained_windows = 2

    @property
    def domain(self) -> Domain:
        return WaveformDomain(self.setup.sfreq)

    def predict_occluded(self, examples: FloatArray, occlusions: Sequence[Occlusion]) -> FloatArray:
        layers = self.module
        if not isinstance(layers, ChannelwiseLayers):
            return super().predict_occluded(examples, occlusions)
        parts = []
        with reproducibly(0), torch.no_grad():
            for batch in training.batches(layers, examples):
                whole, windows, rows = layers.each_channel(batch).contiguous(), batch.cpu().numpy(), []
                for occlusion in occlusions:
                    channel, channels = [occlusion.channel], whole.clone()
                    changed = torch.tensor(self.domain.occluded(windows, self.usual, occlusion)[:, channel])
                    channels[:, channel] = layers.each_channel(changed.to(batch.device))
                    rows.append(training.linked(layers.head(layers.across_channels(channels))).cpu().numpy())
                parts.append(rows)
        return self.scale[0] + self.scale[1] * np.concatenate(parts, axis=1)

    def examples(self, windows: FloatArray, whole: FloatArray) -> FloatArray:
        tilted = self._tilted(windows, self.setup.band)
        if self.options.scaling == "none":
            return tilted
        whole = tilted if whole is windows else self._tilted(whole, self.setup.normalised_over)
        scale = whole.std(axis=2 if self.options.scaling == "channel" else (1, 2), keepdims=True)
        scale = np.median(scale) if self.options.scaling == "recording" else scale
        return tilted / np.where(scale > 0, scale, 1)

    def _tilted(self, windows: FloatArray, band: Band) -> FloatArray:
        windows = windows - windows.mean(axis=2, keepdims=True)
        if not self.options.emphasis:
            return windows
        # The cosine transform mirrors a window at its ends, where the Fourier transform would see a jump.
        freqs = np.arange(windows.shape[2]) / (2 * self.window_s)
        return idct(dct(windows) * np.minimum(freqs, band.high) ** self.options.emphasis)


def whole_frequencies(band: Band) -> FloatArray:
    """List a band's frequencies in steps of 1 Hz, with both edges, as the papers do."""
    return np.arange(np.ceil(band.low), np.floor(band.high) + 1)


def _sample(participants: ExampleSet) -> FloatArray:
    """Sample windows evenly over the participants and over each one's recordings."""
    chosen = [participants.examples[i] for i in spread(np.arange(len(participants)), SAMPLE_WINDOWS)]
    each = min(SAMPLE_WINDOWS // len(chosen), int(np.median(list(map(len, chosen)))))
    return np.concatenate([examples[spread(np.arange(len(examples)), each)] for examples in chosen])
