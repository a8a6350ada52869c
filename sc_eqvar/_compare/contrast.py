"""What a comparison needs of its cells. None of it depends on the genes, so a scan works it out once."""

from dataclasses import dataclass

from .._prepare.adjustment import Adjustment
from .._prepare.expression import Cells
from .._types import Array
from .donors import Design
from .matching import MatchedDepth


@dataclass(frozen=True)
class Contrast:
    """Each list has the reference's entry, then the group's."""

    names: list[str]
    members: list[Array]
    adjustments: list[Adjustment]
    matched: MatchedDepth | None
    design: Design | None

    @classmethod
    def of(cls, cells: Cells, group: int, matched: MatchedDepth | None) -> "Contrast":
        sides = 0, group
        return cls(
            names=[cells.groups[side] for side in sides],
            members=[cells.members(side) for side in sides],
            adjustments=[cells.adjustment(side, matched.depth[k] if matched else None) for k, side in enumerate(sides)],
            matched=matched,
            design=None if cells.sample is None else Design.of(cells, group),
        )
