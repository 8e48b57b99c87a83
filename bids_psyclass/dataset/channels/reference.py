"""What a recording was measured against, by its labels and metadata, and the repair of mixed references."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.dataset.channels.leads import (
    AVERAGE,
    LEFT_EAR,
    LINKED,
    RIGHT_EAR,
    SOME_REFERENCE,
    Lead,
    reference_named,
)
from bids_psyclass.errors import listing
from bids_psyclass.signal.montage import standard_name

OWN_SIDE, SEVERAL, BIPOLAR = "the ear of each side", "several electrodes", "bipolar"
_GROUND = re.compile(r"\b(GROUND(ED)?|GND|DRL)\b")
_EAR_WORD = re.compile(r"\b(EARS?|EARLOBES?|MASTOIDS?|AURIC\w+)\b")
_JOINED = re.compile(r"LINKED|AVERAGE|MEAN")
_VAGUE = ("", SOME_REFERENCE)


@dataclass(frozen=True)
class Repair:
    """A change to one reference: by a channel's index, the other channels to add to it and their weights."""

    terms: dict[int, dict[int, float]]
    notes: tuple[str, ...] = ()


def read_reference(text: str, electrodes: Collection[str] = ()) -> str:
    """Parse the reference that a word or a sentence names, spelled as in a `Lead`; empty if it names none."""
    upper = " ".join(text[:500].upper().split())
    if upper in electrodes:
        return upper
    clauses = re.split(r"[,;(]|\. | AND | WITH | WHILE ", upper)
    said = " ".join(_without_ground(clause) for clause in clauses)
    words = re.findall(r"[^\W_]+", said.replace("VERTEX", "CZ"))
    named = {
        reference_named(word) for word in words if standard_name(word) or (word in electrodes and word[-1].isdigit())
    }
    by_side = {"LEFT", "RIGHT"} <= set(words) and (words.count("LEFT") > 1 or "HEMISPHERE" in said or "SIDE" in said)
    if re.search(r"IPSI|CONTRA|HOMOLAT|SAME.SIDE|\bODD\b.*\bEVEN\b", said) or (by_side and not _JOINED.search(said)):
        return OWN_SIDE
    if (
        re.search(r"BIPOLAR|BANANA", said)
        and not named
        and not re.search(r"E[OCKM]G|AVERAGE", said)
        and not _EAR_WORD.search(said)
    ):
        return BIPOLAR
    if _EAR_WORD.search(said) and not named - {LEFT_EAR, RIGHT_EAR}:
        sides = {ear for ear, side in ((LEFT_EAR, "LEFT"), (RIGHT_EAR, "RIGHT")) if side in words} | named
        return sides.pop() if len(sides) == 1 else LINKED
    if named == {LEFT_EAR, RIGHT_EAR} or (len(words) == 1 and reference_named(words[0]) == LINKED):
        return LINKED
    if re.search(r"AVERAGE|\b(AVE?REF|AVG|AV|CAR)\b", said) and len(named) < 2:
        return AVERAGE
    if len(named) > 1 or (
        named and re.search(r"BETWEEN|NEAR|CLOSE TO|(ANT|POST)ERIOR|BEHIND|FRONT OF|RE-?REF|CMS", said)
    ):
        # Names that stand for one place, as in `E129 (Cz)`, are distinguished by whoever has the positions.
        return SEVERAL if len(named) < 2 or all(map(standard_name, named)) else min(named, key=_standard_first)
    return named.pop() if named else ""


def _standard_first(name: str) -> tuple[bool, str]:
    return not standard_name(name), name


def _without_ground(clause: str) -> str:
    """Remove the ground from a clause: `Cz reference, AFz ground` and `reference Cz ground AFz` both mean Cz."""
    if not (ground := _GROUND.search(clause)):
        return clause
    before, after = clause[: ground.start()], clause[ground.end() :]
    if "REF" in before:
        sites_follow = any(map(standard_name, re.findall(r"[^\W_]+", after)))
        return before if sites_follow else before[: before.index("REF")]
    return after[after.index("REF") :] if "REF" in after else ""


def common_reference(against: Sequence[str], header: str, sidecar: str) -> tuple[str, list[str]]:
    """Find the common reference: what most channels name, else the header's, else the sidecar's. With any notes."""
    most, count = Counter(against).most_common(1)[0]
    stated = [name for name in (most if count > len(against) / 2 else "", header, sidecar) if name not in _VAGUE]
    if sidecar == OWN_SIDE and set(against) <= set(_VAGUE):
        note = (
            "The sidecar says that the sides were measured against different ears, and the labels do not say which. "
            "That cannot be repaired, and it distorts connectivity between the sides."
        )
        return "", [note]
    if not stated or len(set(against) - set(_VAGUE)) > 1:
        return "", []
    if len(set(stated)) > 1 and any(map(standard_name, set(stated) - {LEFT_EAR, RIGHT_EAR})):
        return stated[0], [f"The file and its sidecar name different references ({listing(stated)}). The first counts."]
    return stated[0], []


def repair_references(used: dict[int, Lead], others: dict[int, Lead]) -> Repair:
    """Bring the used leads to one reference, where the other leads give the differences between their references."""
    counts = Counter(lead.against for lead in used.values())
    if len(counts) < 2:
        return Repair({})
    target = LINKED if {LEFT_EAR, RIGHT_EAR} <= counts.keys() else counts.most_common(1)[0][0]
    twins = {lead.electrode for lead in others.values()}
    leads = others | {place: lead for place, lead in used.items() if lead.electrode in twins}
    differences = {name: _as_sum_of(leads, name, target) for name in counts}
    mixed = listing(sorted(name or "unnamed" for name in counts))
    terms = {place: weights for place, lead in used.items() if (weights := differences[lead.against])}
    unknown = {name for name, weights in differences.items() if weights is None}
    if unknown and len(counts.keys() - {""}) > 1:
        note = (
            f"Its channels were measured against different references ({mixed}), and no channel gives the difference. "
            "That cannot be repaired, and it distorts power and connectivity."
        )
        return Repair(terms, (note,))
    note = f"Its channels were measured against different references ({mixed}), and are brought to one."
    return Repair(terms, (note,) if terms else ())


def _as_sum_of(leads: dict[int, Lead], first: str, second: str) -> dict[int, float] | None:
    """Solve for the weights of the leads whose sum is the potential of `first` less that of `second`, if any."""
    pairs = [(reference_named(lead.electrode), lead.against) for lead in leads.values()]
    nodes = sorted({first, second, LEFT_EAR, RIGHT_EAR, *(name for pair in pairs for name in pair)})
    potential = dict(zip(nodes, np.eye(len(nodes)), strict=True))
    potential[LINKED] = (potential[LEFT_EAR] + potential[RIGHT_EAR]) / 2
    system = (
        np.array([potential[electrode] - potential[against] for electrode, against in pairs]).reshape(-1, len(nodes)).T
    )
    wanted = potential[first] - potential[second]
    weights = np.linalg.pinv(system) @ wanted
    if not np.allclose(system @ weights, wanted):
        return None
    return {place: float(weight) for place, weight in zip(leads, weights, strict=True) if abs(weight) > 1e-9}
