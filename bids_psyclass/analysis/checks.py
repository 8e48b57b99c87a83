"""What every row of the audit has. Each kind of check adds its fields, and `report/checks.py` puts it in words."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Check:
    name: str
    warns: bool = False
    checked: bool = True
    value: float | None = None

    @property
    def status(self) -> str:
        if not self.checked:
            return "unchecked"
        return "warn" if self.warns else "ok"
