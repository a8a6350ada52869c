"""What a checkpoint keeps of a cell type's data, to notice when that has changed."""

import hashlib

import numpy as np

from .._compare.comparison import Comparison
from .._compare.pairs.matching import match_quantiles, match_trend
from .._types import Array


def fingerprints_of(comparison: Comparison) -> list[str]:
    """The present one, and the same with donors in alphabetical order, which `datasets` once gave them."""
    if (sample := comparison.all_cells.sample) is None:
        return [_fingerprint(comparison, comparison.all_cells.fingerprint(), None)]
    of_values, alphabetical = comparison.all_cells.fingerprint(), sample.set_categories(sorted(sample.categories))
    return [_fingerprint(comparison, of_values, order.codes) for order in (sample, alphabetical)]


def _fingerprint(comparison: Comparison, of_values: str, sample: Array | None) -> str:
    """Of its values, labels and depths. Checkpoints of every format hold it, so it may never change."""
    data, digest = comparison.all_cells, hashlib.sha256(of_values.encode())
    for values in (data.group, sample, data.depth, *_matched_depths(comparison), data.trait):
        if values is not None:
            digest.update(np.asarray(values, "<f4").tobytes())  # single precision hides rounding between machines
    return digest.hexdigest()


def _matched_depths(comparison: Comparison) -> list[Array]:
    """They stand for the genes that are in no set."""
    data, depths = comparison.all_cells, comparison.all_depths
    if depths is None or not comparison.is_thinned:
        return []
    if data.trait is not None and data.sample is not None:
        _, first, donor = np.unique(data.sample.codes, return_index=True, return_inverse=True)
        return [match_trend(depths.common, donor, data.trait.to_numpy()[first]).depth]
    return [
        side.depth
        for group in range(1, len(data.groups))
        for side in match_quantiles([depths.in_contrast[data.group == k, group] for k in (0, group)])
    ]
