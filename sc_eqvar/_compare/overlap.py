"""Gene sets whose changes rest on the same genes."""

import numpy as np
import pandas as pd

from .._types import Array


def leaders(rows: pd.DataFrame, *, by_first_gene: bool = False) -> Array:
    """For each row, the first set that holds most of its top genes, or lacking those of all: often its own.

    With `by_first_gene`, sets that rest most on the same gene have one leader too.
    """
    names: list[str] = []
    held: dict[str, set[str]] = {}
    led_by: dict[str, str] = {}
    for name, top_genes, genes in zip(rows["gene_set"], rows["top_genes"], rows["genes"], strict=True):
        top, first = set((top_genes or genes).upper().split(", ")), top_genes.split(", ")[0]
        holding = (leader for leader in held if 2 * len(top & held[leader]) > len(top))
        names.append(next(holding, led_by.get(first, name)))
        if names[-1] == name:
            held[name] = set(genes.upper().split(", "))
        if by_first_gene and first:
            led_by.setdefault(first, names[-1])
    return np.array(names, object)
