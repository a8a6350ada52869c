"""Other cell types' markers, as signatures that doublets, ambient RNA or mislabelled cells would show."""

from typing import NamedTuple

import numpy as np

from .._data.genes.names import GeneIndex
from .._data.genes.technical import SIGNATURES, TECHNICAL, matching
from .._data.obs.cell_types import Profile, poisson_mean
from .._types import Array

MARKERS_OF = "markers of "
MARKER_RATIO = 3  # low, since the markers of a subtype that is a tenth of these cells cannot pass 10
N_MARKERS = 25
N_COMMON = 500  # genes by whose median ratio two types are put on one scale


class Signature(NamedTuple):
    columns: Array
    ratios: Array | None = None  # for markers: their expression in the other type, over that in this one


def marker_signatures(own: Profile, other_types: dict[str, Profile], can_mark: Array) -> dict[str, Signature]:
    signatures = {}
    for name, other in other_types.items():
        ratios, common = other.shares / own.shares, np.argsort(-np.minimum(other.shares, own.shares))[:N_COMMON]
        # Where many of these cells are of the other type, they supply much of its markers' counts. Detection still
        # shows the difference, since each cell counts once.
        by_detection = poisson_mean(other.detection) / poisson_mean(own.detection)
        # A few very abundant genes in one type would make all others look rarer there.
        excess = np.maximum(*(one / max(np.median(one[common]), 1) for one in (ratios, by_detection)))
        markers = np.flatnonzero((excess >= MARKER_RATIO) & can_mark)
        evidence = other.shares[markers] * np.log(excess[markers]) ** 2
        best = markers[np.argsort(-evidence, kind="stable")[:N_MARKERS]]
        signatures[MARKERS_OF + name] = Signature(best, ratios[best])
    return signatures


def can_mark(index: GeneIndex) -> Array:
    """[column]. Technical genes and those of stress or the cell cycle differ between types, but are no sign of one."""
    return index.source.is_gene & ~matching("|".join([*TECHNICAL.values(), *SIGNATURES.values()]), index.symbols)
