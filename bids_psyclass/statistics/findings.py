"""What the audit finds of one confound."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Alike:
    """A model's AUC over pairs of people who differ in diagnosis and not in a confound."""

    n_people: int
    auc: float | None = None
    low: float | None = None
    high: float | None = None
    unmatched: tuple[str, ...] = ()  #: pairs of classes that are never alike in it

    @property
    def beats_chance(self) -> bool:
        return self.low is not None and self.low > 0.5

    def __str__(self) -> str:
        if self.auc is None:
            return "No two people of different classes are alike in it, so it cannot be told from the diagnosis."
        outcome = "which is above chance" if self.beats_chance else "which does not rule out chance"
        never = "".join(
            f" But {pair} are never alike in it, so it may be all that parts them." for pair in self.unmatched
        )
        return (
            f"Among the {self.n_people} people who can be matched in it, the model's AUC is {self.auc:.2f} "
            f"({self.low:.2f}–{self.high:.2f}), {outcome}.{never}"
        )


@dataclass(frozen=True)
class Finding:
    """One confound. `alike` is there if it warns."""

    name: str
    wording: str
    auc: float | None
    balanced_accuracy: float | None
    p: float | None
    alike: Alike | None = None
