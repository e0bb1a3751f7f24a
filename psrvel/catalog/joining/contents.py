"""What a Catalog holds: every candidate, which of them were selected, and why the others were not."""

from dataclasses import dataclass
from typing import Any

from psrvel.catalog.checks.candidates import Pool
from psrvel.catalog.columns import Array
from psrvel.catalog.joining.selection import Selection


@dataclass(frozen=True, eq=False)
class Contents:
    pool: Pool  # shared between catalogues, and never changed
    rows: Array
    reasons: Array  # for each row of the pool; empty if it is kept
    provenance: dict[str, Any]
    #: Name and reason of the excluded pulsars whose measurements are no longer at hand.
    lost: tuple[tuple[str, str], ...] = ()
    lost_under: Selection | None = None  # the settings that left them out

    @property
    def selection(self) -> Selection:
        return Selection.from_dict(self.provenance["selection"])

    def left_out(self) -> tuple[list[str], list[str]]:
        """The names of the pulsars that were left out, and the reason for each."""
        out = self.reasons != ""
        return (
            [name for name, _ in self.lost] + self.pool.columns["name"][out].tolist(),
            [reason for _, reason in self.lost] + self.reasons[out].tolist(),
        )
