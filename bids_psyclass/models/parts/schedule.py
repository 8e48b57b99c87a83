"""The options that all networks share: how they are trained."""

import math
from dataclasses import dataclass, fields
from typing import Any

from bids_psyclass.settings.kinds import SWITCH, choice, integer, number, option


@dataclass(frozen=True)
class Schedule:
    epochs: int = option(30, integer(1), "Number of epochs.")
    epoch_windows: int = option(512, integer(0), "Windows drawn in an epoch; 0 draws as many as there are.")
    batch_size: int = option(32, integer(2), "Windows in a batch.")
    optimiser: str = option("adamw", choice("adam", "adamw", "rmsprop"), "The optimiser.")
    learning_rate: float = option(1e-3, number(1e-8, 1), "The first learning rate.")
    weight_decay: float = option(0.01, number(0, 10), "Weight decay: decoupled with adamw, else an L2 penalty.")
    decay: str = option(
        "cosine", choice("cosine", "step", "inverse", "plateau", "none"), "How the learning rate falls."
    )
    decay_factor: float = option(0.1, number(0, 1), "step, plateau: the factor. inverse: k in rate / (1 + k × epoch).")
    decay_every: int = option(10, integer(1), "step: epochs between falls. plateau: epochs without gain before one.")
    validation: float = option(
        0.0, number(0, 0.5), "Share of the training participants set aside to choose the best epoch."
    )
    patience: int = option(
        0, integer(0), "Stop after so many epochs without gain on those participants; 0 never stops."
    )
    keep: str = option(
        "loss", choice("loss", "accuracy"), "Keep the epoch that does best on those participants by this measure."
    )
    mixing: float = option(
        1.0, number(0, 10), "Train on blends of two windows and of their labels, in shares from Beta(x, x); 0 does not."
    )
    overlap: bool = option(True, SWITCH, "Let windows overlap by half, and by more in a short recording.")
    calibration_folds: int = option(
        2, integer(0, 10), "Inner folds that calibrate the probabilities and prediction sets; 0 leaves them raw."
    )

    def idle(self) -> dict[str, str]:
        """List the options that cannot matter beside the others, each with the reason."""
        idle = {} if self.validation else dict.fromkeys(("patience", "keep"), "validation is 0")
        unused = {"inverse": ["decay_every"], "step": [], "plateau": []}.get(
            self.decay, ["decay_every", "decay_factor"]
        )
        idle |= dict.fromkeys(unused, f"decay is {self.decay}")
        return idle | ({"calibration_folds": "one fold leaves nobody to score"} if self.calibration_folds == 1 else {})

    def rate_at(self, epoch: int, plateaus: int) -> float:
        factors = {
            "cosine": (1 + math.cos(math.pi * epoch / self.epochs)) / 2,
            "step": self.decay_factor ** (epoch // self.decay_every),
            "inverse": 1 / (1 + self.decay_factor * epoch),
            "plateau": self.decay_factor**plateaus,
            "none": 1.0,
        }
        return self.learning_rate * factors[self.decay]


@dataclass(frozen=True)
class WaveformOptions(Schedule):
    """The options of networks that read the waveform itself."""

    scaling: str = option(
        "window",
        choice("channel", "window", "recording", "none"),
        "Over what the signal is scaled to unit variance; none leaves it in µV.",
    )
    emphasis: float = option(0.5, number(0, 2), "Multiply amplitudes by frequency to this power, against 1/f.")
    flips: bool = option(True, SWITCH, "Turn half of the training windows upside down.")


def standardise_option(usual: bool = True) -> bool:
    """Declare the `standardise` option, for the networks whose layers have `readers`."""
    return option(
        usual, SWITCH, "Standardise what the dense layers read while training, then fold that into their weights."
    )


def default(value: Any, name: str, options: Any = WaveformOptions) -> Any:
    """Declare a shared option again, with another default."""
    declared = next(item for item in fields(options) if item.name == name).metadata["declaration"]
    return option(value, declared.kind, declared.help)
