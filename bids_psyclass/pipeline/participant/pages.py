"""Keeping each person's page up to date."""

from dataclasses import dataclass

from bids_psyclass.derivatives.output import Output
from bids_psyclass.derivatives.storage import checksum, digest, write_atomically
from bids_psyclass.version import __version__


@dataclass(frozen=True)
class PersonPage:
    """A page ends with a stamp of its own content and of the records that it was made from."""

    output: Output
    participant_id: str

    def _stamp(self, content: bytes) -> bytes:
        home = self.output.root / self.participant_id
        records = sorted(
            path for path in home.glob("**/eeg/*.json") if path.name.endswith(("_quality.json", "_predictions.json"))
        )
        records += sorted(home.glob("*_deviations.json"))
        key = digest(
            __version__, self.output.simulated, checksum(content), [checksum(path.read_bytes()) for path in records]
        )
        return f"<!-- {key} -->".encode()

    def outdated(self) -> bool:
        path = self.output.page(self.participant_id)
        content, _, stamp = (path.read_bytes() if path.is_file() else b"").rpartition(b"\n")
        return stamp != self._stamp(content)

    def write(self) -> None:
        # Imported here so that a run with nothing to do never loads what draws.
        from bids_psyclass.report.person import person_page

        content = person_page(self.output, self.participant_id).encode(errors="replace")
        write_atomically(self.output.page(self.participant_id), content + b"\n" + self._stamp(content))
