"""Other sites' output folders, read without their raw data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids_psyclass.dataset.eye_parts import whole_of
from bids_psyclass.dataset.filters import Filters, passes
from bids_psyclass.dataset.participants import Participants
from bids_psyclass.dataset.review import decisions_on, edits_of
from bids_psyclass.dataset.sidecars import entities
from bids_psyclass.derivatives.folders import NAME
from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.quality import REVISION, Quality
from bids_psyclass.derivatives.recording import Derivative, find_derivatives
from bids_psyclass.derivatives.storage import digest
from bids_psyclass.errors import DataError, MissingInputError, UsageError, listing
from bids_psyclass.settings.options import Settings
from bids_psyclass.settings.resolve import differences

#: The settings that must agree. Event values and named bands may differ, since no model depends on them.
COMPARED = ("eyes", "l_freq", "h_freq", "notch", "sfreq", "reference", "ica", "reject")


@dataclass(frozen=True)
class Pooled:
    """A folder, and its label whose preprocessing is this run's."""

    output: Output
    desc: str
    participants: Participants

    def recordings(self, settings: Settings) -> list[tuple[Derivative, Quality]]:
        """List the recordings of the site's latest task and filter, skipping those that this run cannot use."""
        recorded, selection = self.output.recorded_settings(self.desc), settings.selection
        latest = recorded["filters"] | ({"task": recorded["task"]} if recorded["task"] else {})
        wanted: Filters = selection.filters | ({"ses": [*selection.session_label]} if selection.session_label else {})
        key, review, found = digest(values_record(recorded)), self.output.review(), []
        stored = find_derivatives(self.output.root, desc=self.desc)
        parts = {names.stem for names in stored if whole_of(names.stem) != names.stem}
        unwanted = set(map(whole_of, parts)) if settings.labelling.label_entity == "eyes" else parts
        for names in (names for names in stored if names.stem not in unwanted):
            labels, quality, reason = entities(names.name("eeg")), names.quality(), None
            if not passes(labels, latest):
                continue
            if quality is None:
                quality = Quality(names.stem.split("/")[0], names.stem, "skipped", revision=REVISION)
                reason = "its _quality.json is damaged. Fetch it from its site again."
            elif not passes(labels, wanted):
                reason = "it is not of the chosen sessions, or does not pass the filter."
            elif quality.settings_key != key:
                reason = "it was cleaned with earlier settings. Its site must run it again."
            elif quality.edits != edits_of(decisions_on(review, names.stem)):
                reason = "it was cleaned before its latest review. Its site must run it again."
            elif quality.used and not names.is_whole(quality, "csd.npz"):
                reason = "its _csd.npz is missing or damaged. Fetch it from its site again."
            found.append((names, replace(quality, status="skipped", reason=reason) if reason else quality))
        return found


def values_record(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the participant settings that decide the values in a recording's derivatives."""
    names = (*COMPARED, "eyes_closed_events", "eyes_open_events", "bands")
    # Stored recordings carry the digest of this record, so a later setting joins it only when it is used.
    later = ["max_duration"] * bool(settings.get("max_duration"))
    later += ["iclabel_scale"] * (settings.get("ica") == "iclabel" and settings.get("iclabel_scale") == "eeglab")
    return {name: settings.get(name) for name in (*names, *later)}


def open_pooled(root: Path, desc: str, settings: Mapping[str, Any]) -> Pooled:
    if not root.is_dir():
        raise MissingInputError(f"--pool names {root}, which does not exist or is not a folder. Check the path.")
    output = Output(root)
    output.require_fingerprints()
    wanted = {name: settings[name] for name in COMPARED}
    labels = sorted(output.descs(), key=lambda label: label != desc)
    conflicts = {
        label: differences(recorded, wanted) for label in labels if (recorded := output.recorded_settings(label))
    }
    if not conflicts:
        raise DataError(
            f"--pool names {root}, which is not an output folder of {NAME}, or lacks its code/ folder. "
            "Run the participant level on that site's data, and give its whole output folder."
        )
    agreeing = next((label for label, found in conflicts.items() if not found), None)
    if agreeing is None:
        fewest = min(conflicts.values(), key=len)
        raise UsageError(
            f"{root} was preprocessed otherwise than this run: {listing(fewest)}. "
            "Run the participant level with the same settings at every site."
        )
    return Pooled(output, agreeing, output.participants())
