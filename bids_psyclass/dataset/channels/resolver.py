"""The one channel resolver: which channels of a file are scalp EEG, what they are called and where they lie."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.dataset.channels.electrodes import Cap, aligned, recognise_cap
from bids_psyclass.dataset.channels.leads import (
    AVERAGE,
    LEFT_EAR,
    LINKED,
    RIGHT_EAR,
    SOME_REFERENCE,
    Lead,
    are_sockets,
    is_socket,
    on_scalp,
    parse_leads,
)
from bids_psyclass.dataset.channels.reference import (
    BIPOLAR,
    OWN_SIDE,
    SEVERAL,
    common_reference,
    read_reference,
    repair_references,
)
from bids_psyclass.dataset.channels.table import Listed
from bids_psyclass.errors import DataError, listing
from bids_psyclass.settings.options import Cleaning
from bids_psyclass.signal.montage import EARS, TEN_TWENTY, Montage, standard_name, standard_positions

MIN_CHANNELS = 2
_EOG = re.compile(r"EOG|^[HV]EO|^(EEG )?[LR]OC\b")
_NOT_EEG = re.compile(
    r"E[CKMX]G|^CB\d|STATUS|TRIG|^STI|MISC|RESP|GSR|PHOTIC|^AUX|^ACC|ANNOT|^[LR]PA$|^NAS|^FID"
    r"|(?<![A-Z])([CE]Q|POW|IMP(EDANCE)?|QUALITY)(?![A-Z])"
)
_MAY_BE_EEG = ("", "EEG", "REF", "UNKNOWN", "OTHER")
_SHARED_REFERENCES = ("", LEFT_EAR, RIGHT_EAR, LINKED, AVERAGE, SOME_REFERENCE, OWN_SIDE, SEVERAL)
_EAR, _NO_POSITION = "not on the scalp", "no known position"

Site = tuple[str, FloatArray]


@dataclass(frozen=True, eq=False)
class FileChannels:
    """The scalp channels in a fixed order, with their places in the file. An absent reference has no place."""

    montage: Montage
    places: tuple[int | None, ...]
    eog_places: tuple[int, ...]
    marked_bad: tuple[str, ...]
    reference: str | None
    left_out: dict[str, str]
    repairs: dict[int, dict[int, float]]  #: by place, the other channels to add and their weights
    notes: tuple[str, ...]
    measured_against: str = ""  #: as the file or its sidecar states it


@dataclass(frozen=True)
class Stated:
    """What the header and the sidecar say that all channels were measured against."""

    header: str = ""
    sidecar: str = ""


def resolve_channels(
    listed: Sequence[Listed],
    electrodes: dict[str, FloatArray],
    stated: Stated,
    cleaning: Cleaning,
    is_sound: Callable[[int], bool],
) -> FileChannels:
    """Choose, name and locate a file's scalp channels, and find their reference.

    Ear electrodes count only if they are wanted as the new reference. `is_sound` looks at a channel's samples.
    """
    leads = parse_leads([channel.name for channel in listed])
    reasons = other_kinds(listed, leads)
    known, notes = _positions([lead.electrode for i, lead in enumerate(leads) if i not in reasons], electrodes)
    leads = [_with_reference(lead, channel, known) for lead, channel in zip(leads, listed, strict=True)]
    reasons |= _off_the_cap({i: lead for i, lead in enumerate(leads) if i not in reasons}, known, cleaning)
    scalp, repeats = _one_a_site(listed, {i: lead for i, lead in enumerate(leads) if i not in reasons}, known, is_sound)
    left_out = {listed[place].name: reason for place, reason in sorted((reasons | repeats).items())}
    _require_scalp(len(scalp), left_out, _mistyped(listed, leads, reasons))
    notes += _notes_on_names(listed, leads, reasons, repeats)

    used = {place: leads[place] for place in scalp.values()}
    spare = [*repeats, *(place for place, reason in reasons.items() if reason == _EAR)]
    mixed = len({lead.against for lead in used.values()}) > 1
    repair = repair_references(used, {i: leads[i] for i in spare if mixed and not listed[i].bad and is_sound(i)})
    common, disputes = common_reference(
        [lead.against for lead in used.values()],
        *(read_reference(text, known) for text in (stated.header, stated.sidecar)),
    )
    if common == BIPOLAR and repeats:
        raise DataError("it has only bipolar leads, as its sidecar says. Export it with one common reference.")
    if common == BIPOLAR:
        notes.append(
            "The sidecar calls the leads bipolar, and their labels do not. They are taken to share a reference."
        )
    sites = dict(known[lead.electrode] for lead in used.values())
    reference = _scalp_site(common, known)
    # Against itself it would be a channel of zeros.
    if reference and (cleaning.average_reference or cleaning.reference_channels):
        sites.setdefault(*reference)
    names = sorted(sites, key=_order)
    return FileChannels(
        montage=Montage(tuple(names), np.array([sites[name] for name in names])),
        places=tuple(map(scalp.get, names)),
        eog_places=tuple(place for place, reason in reasons.items() if reason == "EOG"),
        marked_bad=tuple(name for name in names if name in scalp and listed[scalp[name]].bad),
        reference=reference[0] if reference and reference[0] in sites else None,
        left_out=left_out,
        repairs=repair.terms,
        notes=(*notes, *repair.notes, *disputes),
        measured_against=common,
    )


def other_kinds(listed: Sequence[Listed], leads: Sequence[Lead]) -> dict[int, str]:
    """Find the channels that are not EEG. Types count only where some channel is typed as EEG."""
    typed, reasons = any(channel.type == "EEG" for channel in listed), {}
    # A word that most sites' labels have is a prefix, whatever it says.
    sites = [channel.name.upper() for channel, lead in zip(listed, leads, strict=True) if on_scalp(lead.electrode)]
    words = Counter(word for name in sites for word in set(re.findall(r"[A-Z]{3,}", name)))
    prefixes = [word for word, n in words.items() if n > max(0.6 * len(sites), 3)]
    for place, channel in enumerate(listed):
        name = re.sub("|".join(prefixes) or "^$", "", channel.name.upper()).strip(" _-.")
        if _EOG.search(name) or "EOG" in channel.type:
            reasons[place] = "EOG"
        elif _NOT_EEG.search(name) or (typed and channel.type not in _MAY_BE_EEG):
            reasons[place] = "not EEG"
    return reasons


def _with_reference(lead: Lead, channel: Listed, known: dict[str, Site]) -> Lead:
    if lead.against not in ("", SOME_REFERENCE) or not channel.reference:
        return lead
    return replace(lead, against=read_reference(channel.reference, known) or lead.against)


def _off_the_cap(leads: dict[int, Lead], known: dict[str, Site], cleaning: Cleaning) -> dict[int, str]:
    """Find the EEG channels that are not a scalp electrode against the shared reference, each with the reason."""
    seconds = Counter(lead.against for lead in leads.values() if lead.electrode in known)
    common = [name for name, n in seconds.items() if n > max(seconds.total() / 2, 1) and name != BIPOLAR]
    wanted, reasons = {name.upper() for name in cleaning.reference_channels}, {}
    for place, lead in leads.items():
        site = known.get(lead.electrode)
        if site and _is_ear(*site) and (lead.electrode not in wanted or lead.against not in (*common, "")):
            reasons[place] = _EAR
        elif lead.against not in (*_SHARED_REFERENCES, *common):
            reasons[place] = BIPOLAR
        elif site is None:
            reasons[place] = _NO_POSITION
    return reasons


def _one_a_site(
    listed: Sequence[Listed], leads: dict[int, Lead], known: dict[str, Site], is_sound: Callable[[int], bool]
) -> tuple[dict[str, int], dict[int, str]]:
    """Choose one channel for each position, and list the rest. Good ones come first, then the usually labelled."""
    claims, forms = defaultdict(list), Counter((lead.against, lead.extras) for lead in leads.values())
    for place, lead in leads.items():
        claims[known[lead.electrode][0]].append(place)

    def rank(place: int) -> tuple[bool, bool, int, int]:
        lead = leads[place]
        return listed[place].bad, not is_sound(place), -forms[lead.against, lead.extras], lead.extras

    chosen = {name: min(places, key=rank) if len(places) > 1 else places[0] for name, places in claims.items()}
    return chosen, {i: f"a second {name}" for name, places in claims.items() for i in places if i != chosen[name]}


def _notes_on_names(
    listed: Sequence[Listed], leads: Sequence[Lead], reasons: dict[int, str], repeats: dict[int, str]
) -> list[str]:
    present = {lead.electrode for place, lead in enumerate(leads) if place not in reasons}
    doubtful = {
        "Some electrode positions have two channels, of which one is used": [listed[place].name for place in repeats],
        "Channels with the names of scalp electrodes are left out for their type": _mistyped(listed, leads, reasons),
        "Electrodes that are only in bipolar leads are left out": [
            listed[place].name
            for place, why in reasons.items()
            if why == BIPOLAR and on_scalp(leads[place].electrode) and leads[place].electrode not in present
        ],
        "Channels that are typed as EEG are left out, since their positions are unknown": [
            listed[place].name for place, why in reasons.items() if why == _NO_POSITION and listed[place].type == "EEG"
        ],
    }
    return [f"{text} ({listing(names, 6)})." for text, names in doubtful.items() if names]


def _mistyped(listed: Sequence[Listed], leads: Sequence[Lead], reasons: dict[int, str]) -> list[str]:
    sites = [listed[place] for place in reasons if on_scalp(leads[place].electrode)]
    return [
        channel.name
        for channel in sites
        if channel.type not in _MAY_BE_EEG and channel.type not in channel.name.upper()
    ]


def _positions(names: Sequence[str], electrodes: dict[str, FloatArray]) -> tuple[dict[str, Site], list[str]]:
    """Look up each electrode's name and position, with a note if they are guessed."""
    spelled = (lead.electrode for lead in parse_leads(list(electrodes)))
    measured = dict(zip(spelled, electrodes.values(), strict=True))
    if cap := recognise_cap(names):
        if sum(name in measured for name in names) < len(names) / 2:
            note = f"The channels are only numbered, and are taken to be those of a standard montage ({cap.title})."
            return cap.sites, [f"{note} If it was another, give electrodes.tsv."]
        # The file's axes may be any. The standard layout only says whether the file describes that montage.
        if _same_layout(cap, measured):
            return cap.sites, []
    if cap or are_sockets(names):
        standard = [name for name in names if not is_socket(name)]
    else:
        standard, measured = list(names), aligned(measured)
    sites = {name: (_safe(name), position) for name, position in measured.items()}
    return sites | {
        name: (spelling, standard_positions()[spelling]) for name in standard if (spelling := standard_name(name))
    }, []


def _same_layout(cap: Cap, measured: dict[str, FloatArray]) -> bool:
    shared = [name for name in cap.sites if name in measured]
    if len(shared) < 4:
        return False
    ideal, real = np.array([cap.sites[name][1] for name in shared]), np.array([measured[name] for name in shared])
    with np.errstate(all="ignore"):
        return bool(np.corrcoef((ideal @ ideal.T).ravel(), (real @ real.T).ravel())[0, 1] > 0.9)


def _safe(name: str) -> str:
    """Reduce a name to what an EDF header and a table column can hold."""
    return re.sub(r"[^A-Z0-9]", "", name.encode("ascii", "backslashreplace").decode().upper())[-16:] or "X"


def _is_ear(name: str, position: FloatArray) -> bool:
    return name in EARS and bool(position[2] < 0 and abs(position[0]) > 0.7)


def _scalp_site(name: str, known: dict[str, Site]) -> Site | None:
    standard = standard_name(name)
    found = known.get(name) or ((standard, standard_positions()[standard]) if standard else None)
    return None if found is None or _is_ear(*found) else found


def _order(name: str) -> tuple[int, list[str]]:
    """Give a sort key that puts the 10-20 channels first, front to back, whatever their order in the file."""
    rank = TEN_TWENTY.index(name) if name in TEN_TWENTY else len(TEN_TWENTY)
    return rank, [part.zfill(4) for part in re.split(r"(\d+)", name)]


def _require_scalp(n_scalp: int, left_out: dict[str, str], mistyped: list[str]) -> None:
    if n_scalp >= MIN_CHANNELS:
        return
    if mistyped:
        raise DataError(f"its scalp channels are not typed as EEG ({listing(mistyped, 4)}). Fix channels.tsv.")
    bipolar = [name for name, reason in left_out.items() if reason == BIPOLAR]
    if len(bipolar) > sum(reason == _NO_POSITION for reason in left_out.values()) / 2:
        raise DataError(f"it has only bipolar leads ({listing(bipolar, 4)}). Export it with one common reference.")
    raise DataError(
        f"fewer than {MIN_CHANNELS} of its channels have a known position ({listing(left_out, 4)}). "
        "Give 10-20 names in channels.tsv, or positions in electrodes.tsv."
    )
