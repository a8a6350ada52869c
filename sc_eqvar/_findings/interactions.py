"""The sentences of an interaction, which show all four groups."""

import numpy as np

from .._data.obs.cells import Crossing
from .._store.records import Scan
from .evidence import donor_values
from .finding import Finding
from .of_states import ALL_STATES


def reword(finding: Finding, crossing: Crossing, scan: Scan) -> None:
    """The sizes are the groups' means over their donors, so they are not adjusted for covariates."""
    if finding.name == ALL_STATES:
        return
    donors = donor_values(scan, finding.kind, *finding.place, finding.name, finding.score)
    means = donors.groupby("condition", observed=True)["value"].mean().reindex(crossing.groups).to_numpy(float)
    effect = f"the effect of {crossing.condition} against {crossing.reference} on {finding.subject}"
    finding.claim = f"{effect} differs between {crossing.level} and {crossing.first_level}"
    if finding.score in ("level", "spread"):
        sizes = 2 ** (means - means[0]) if finding.score == "level" else means / max(means[0], 1e-300)
        finding.details.insert(0, f"Against its effect in {crossing.first_level}, that is {finding.size}.")
    else:
        sizes = means
    if np.isnan(sizes).any():
        finding.size = ""
        return
    first, second = (
        f"from {before:.{digits}f} to {after:.{digits}f} in {level}"
        for level, (before, after) in zip(crossing[3:], sizes.reshape(2, 2), strict=True)
        for digits in [3 if finding.score == "together" else 2]
    )
    finding.size = f"it goes {first}, and {second}"
