"""`group/analyses.tsv`: the history of an output folder, with the settings that differ and the results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bids_psyclass.derivatives.history import Attempt
from bids_psyclass.derivatives.pages import CHANGES
from bids_psyclass.derivatives.rows import column, columns
from bids_psyclass.settings.options import OPTIONS
from bids_psyclass.settings.resolve import shown

CURRENT, OUT_OF_DATE, REPLACED, INCOMPLETE = "current", "out of date", "replaced", "incomplete"


@dataclass(frozen=True)
class AnalysisRow:
    number: int = column("The order in which the analyses finished; those of releases 0.1 and 0.2 go by name")
    analysis: str = column("The name of --analysis")
    status: str = column("current, out of date, replaced, or incomplete if its record is not in the folder")
    outcome: str = column("The classes, or the score")
    n_participants: int | None = column("Participants analysed")
    model: str | None = column("The first model; n/a with --model none")
    metric: str | None = column("Its main metric")
    value: float | None = column("The metric's value")
    ci_low: float | None = column("Lower end of its 95% confidence interval")
    ci_high: float | None = column("Upper end of its 95% confidence interval")
    holdout_value: float | None = column("The metric in the group of --holdout")
    holdout_used_before: int | None = column("Participants of that group whom an earlier analysis had used")
    n_effects: int = column("Effects of markers that were tested")
    n_significant: int = column("Those that are significant after family-wise error correction")
    verdict: str | None = column("The verdict")
    changed_inputs: str | None = column("The kinds of input that differ from the analysis it replaced, joined by |")
    software: str = column("The release that computed it")
    settings: dict[str, str] = columns("setting_", "The setting {}, which differs between the analyses")


def analysis_rows(history: Sequence[Attempt], present: Mapping[tuple[str, str], bool]) -> list[AnalysisRow]:
    """Tabulate the history. `present` tells, by name and key, whether each analysis in the folder is out of date."""
    names = [name for name in OPTIONS if any(name in attempt.settings for attempt in history)]
    # A setting that an earlier release did not record had its default.
    values = {name: [item.settings.get(name, shown(OPTIONS[name].default)) for item in history] for name in names}
    differing = {name: cells for name, cells in values.items() if len(set(cells)) > 1}
    rows, previous = [], dict[str, Attempt]()
    for place, (attempt, status) in enumerate(zip(history, _statuses(history, present), strict=True)):
        result, earlier = attempt.result, attempt.earlier
        rows.append(
            AnalysisRow(
                number=place + 1,
                analysis=attempt.name,
                status=status,
                outcome=attempt.outcome,
                n_participants=attempt.n_participants,
                model=result.model if result else None,
                metric=result.metric if result else None,
                value=result.value if result else None,
                ci_low=result.ci_low if result else None,
                ci_high=result.ci_high if result else None,
                holdout_value=attempt.holdout.value if attempt.holdout else None,
                holdout_used_before=earlier.held_out_used if earlier and attempt.set_apart else None,
                n_effects=attempt.n_effects,
                n_significant=attempt.n_significant,
                verdict=attempt.verdict,
                changed_inputs="|".join(_changed_inputs(previous.get(attempt.name, attempt), attempt)) or None,
                software=attempt.software,
                settings={name: cells[place] for name, cells in differing.items()},
            )
        )
        previous[attempt.name] = attempt
    return rows


def _statuses(history: Sequence[Attempt], present: Mapping[tuple[str, str], bool]) -> Iterator[str]:
    latest = {attempt.name: place for place, attempt in enumerate(history)}
    places = {(attempt.name, key): place for place, attempt in enumerate(history) for key in attempt.keys}
    is_stale = {places[found]: stale for found, stale in present.items() if found in places}
    for place, attempt in enumerate(history):
        if place in is_stale:
            yield OUT_OF_DATE if is_stale[place] else CURRENT
        else:
            yield REPLACED if place < latest[attempt.name] else INCOMPLETE


def _changed_inputs(old: Attempt, new: Attempt) -> list[str]:
    pairs = list(zip(old.inputs, new.inputs, strict=False))
    changed = [kind for kind in CHANGES if any(then.get(kind) != now.get(kind) for then, now in pairs)]
    # The other digests go by recording, so they differ too.
    return ["participants"] if "participants" in changed else changed
