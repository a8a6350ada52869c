"""Moderated variances: the empirical Bayes step of Smyth (2004), as in limma."""

import numpy as np
from scipy import special

from .._types import Array

MAX_PRIOR_DF = 20  # pairs share genes, and so can look more alike than they are
MIN_PAIRS_FOR_PRIOR = 10  # fewer cannot tell the prior's spread
# A table to invert the trigamma function.
_HALF_DF = np.geomspace(MAX_PRIOR_DF / 2, 0.05, 500)
_TRIGAMMA = special.zeta(2, _HALF_DF)


def moderate(ratios: Array, df: Array | float, family: Array) -> tuple[Array, Array]:
    """Shrink each pair's ratio of donor-level to cell-level variance toward that of the pairs of its `family`.

    A ratio r with d degrees of freedom becomes (d r + d0 r0) / (d + d0). The prior's r0 and d0 are found from the mean
    and variance of the family's log ratios.

    Families are numbered from 0, and `df` is one number, or one for each family. Returns the ratios, and their
    degrees of freedom.
    """
    n_families = max(family.max() + 1, np.size(df))
    is_usable = (ratios > 0) & np.isfinite(ratios)
    logs, members = np.log(ratios[is_usable]), family[is_usable]
    size = np.maximum(np.bincount(members, minlength=n_families), 2)
    mean = np.bincount(members, logs, n_families) / size
    spread = np.bincount(members, (logs - mean[members]) ** 2, n_families) / (size - 1)
    # The ratios follow a scaled F distribution, whose scale and second df are found from the moments of the logs.
    half = np.interp(spread - special.zeta(2, df / 2), _TRIGAMMA, _HALF_DF)
    prior = np.exp(mean - special.digamma(df / 2) + np.log(df / 2) + special.digamma(half) - np.log(half))
    total_df = df + 2 * half * (size >= MIN_PAIRS_FOR_PRIOR)
    trust = df / total_df
    return (prior * (1 - trust))[family] + trust[family] * ratios, total_df[family]
