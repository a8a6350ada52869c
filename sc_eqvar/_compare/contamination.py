"""Whether one group's cells hold more of another cell type's RNA, and which genes' changes that explains.

Contamination, whether by ambient RNA, doublets or mislabelled cells, brings all of that type's markers in the
proportions that it has them. A marker that the condition induces comes alone. So the *amount* is the median, over the
markers, of the excess in a gene's share of the counts, divided by its share in the other type.
"""

from typing import NamedTuple

import numpy as np

from .._data.obs.cell_types import Profile
from .._states.signatures import N_COMMON, marker_signatures
from .._types import Array
from .comparison import Comparison
from .contrast import Contrast

MIN_MARKERS, MIN_MARKER_COUNT = 5, 10  # a marker with fewer counts in all has no direction
AGREEING = 0.7  # so many of the markers must be higher in one group
LEAST_RATIO = 1.3  # and typically so many times as high. A strong response changes all genes' shares by less
LARGEST_RATIO = 30  # taken for a gene that one group lacks
EXPLAINED = 1 / 3  # of a gene's log fold change. Ambient RNA has other proportions than whole cells or nuclei


class Contaminant(NamedTuple):
    name: str  # "markers of" a type
    direction: int  # 1 if the group has more of it than the reference
    markers: Array  # columns
    explained: Array  # the columns of all genes whose change it can explain


def contaminants(
    comparison: Comparison, contrast: Contrast, other_types: dict[str, Profile], is_gene: Array, can_mark: Array
) -> list[Contaminant]:
    """Each gene goes to the type that explains most of it."""
    totals = comparison.totals[contrast.units] * is_gene
    shares = totals / np.maximum(totals.sum(axis=1, keepdims=True), 1)
    coefficients = contrast.model.unit_coefficients(contrast.fit_by_cells(comparison.units.n_cells))
    middle, change = np.maximum(contrast.model.middle @ shares, 1e-12), contrast.span * coefficients @ shares
    # A few abundant genes that change would shift all others' shares.
    change -= middle * np.median((change / middle)[np.argsort(-middle)[:N_COMMON]])
    signatures = marker_signatures(Profile(middle, comparison.detection.mean(axis=0)), other_types, can_mark)
    lower = np.maximum(middle - np.abs(change) / 2, middle / LARGEST_RATIO)  # in the group that has less
    log_ratios = np.log1p(np.abs(change) / lower)
    found, supplied = [], []
    for (name, (markers, _)), other in zip(signatures.items(), other_types.values(), strict=True):
        markers = markers[totals[:, markers].sum(axis=0) >= MIN_MARKER_COUNT]
        if len(markers) < MIN_MARKERS:
            continue
        direction = int(np.sign(typical := np.median((np.sign(change) * log_ratios)[markers])))
        if np.mean(change[markers] * direction > 0) >= AGREEING and abs(typical) >= np.log(LEAST_RATIO):
            found.append(Contaminant(name, direction, markers, markers))
            amount = np.median(np.abs(change[markers]) / other.shares[markers])
            # The other type's RNA also takes the place of the cell's own.
            predicted = np.log1p(amount * np.maximum(other.shares / lower - 1, 0))
            supplied.append(predicted * (change * direction > 0))
    if not found:
        return []
    is_explained = np.max(supplied, axis=0) >= np.maximum(EXPLAINED * log_ratios, np.log(LEAST_RATIO))
    source = np.where(is_explained, np.argmax(supplied, axis=0), -1)
    return [one._replace(explained=np.flatnonzero(source == k)) for k, one in enumerate(found)]
