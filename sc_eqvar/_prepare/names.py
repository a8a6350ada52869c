"""Find the user's genes among the columns of a matrix."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from natsort import natsort_key

from .._arguments.labels import as_list, date_advice, label
from .._messages import Notes, listing
from .._types import Array
from .cells import aligned_mask
from .source import Source, column

ABSENT, AMBIGUOUS = -1, -2


def clean_names(genes: Any, argument: str = "genes") -> list[str]:
    """Names without blanks, stray spaces or repeats, in an order that does not depend on the given one."""
    if isinstance(genes, Mapping | pd.DataFrame):
        raise ValueError(
            f"`{argument}` must be one list of genes, not a {type(genes).__name__}. Pick one gene set, as in "
            "sets['name'], or run them all with tl.pathway_scan."
        )
    return sorted({label(gene).strip() for gene in as_list(genes)} - {""})


def _texts(values: Iterable[Any]) -> Array:
    return np.array([label(value).strip() for value in values], dtype=object)


class GeneIndex:
    def __init__(self, source: Source, gene_symbols: str | None) -> None:
        self.source, self._gene_symbols = source, gene_symbols
        self.var_names = _texts(source.var.index)
        keys = self.var_names
        if gene_symbols is not None:
            keys = _texts(column(source.var, gene_symbols, "gene_symbols", "adata.var"))
        # Entrez IDs serve to find genes, but nobody can read them in a plot.
        are_numbers = all(key.isdigit() for key in keys if key)
        self.names = self.var_names if are_numbers else np.where(keys != "", keys, self.var_names)
        self._lookups: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
        for position, (key, var_name) in enumerate(zip(keys, self.var_names, strict=True)):
            for lookup, name in zip(self._lookups, (key, var_name, key.casefold()), strict=True):
                lookup[name].append(position)
        self.repeated = pd.Index(self.names).duplicated(keep=False)

    def find(self, gene: str) -> int:
        """The gene's column: by its exact name, or else regardless of case."""
        for lookup, name in zip(self._lookups, (gene, gene, gene.casefold()), strict=True):
            if found := lookup.get(name):
                return found[0] if len(found) == 1 and not self.repeated[found[0]] else AMBIGUOUS
        return ABSENT

    def in_name_order(self, columns: Iterable[int]) -> Array:
        """Sorting by name makes a result independent of how the matrix and the list were arranged."""
        order = sorted(set(columns), key=lambda k: (natsort_key(self.names[k]), self.names[k]))
        return np.array(order, dtype=np.int64)

    def requested(self, genes: Any, var_names: pd.Index) -> list[str]:
        """The names that `genes` stands for. A mask is over `adata.var`, or else over the matrix used."""
        values = genes if isinstance(genes, pd.Series | pd.DataFrame | Mapping) else as_list(genes)
        if isinstance(values, list | pd.Series) and pd.api.types.infer_dtype(values) == "boolean":
            index = var_names if len(values) == len(var_names) else self.source.var.index
            chosen = np.flatnonzero(aligned_mask(values, index, "genes", "gene"))
            return clean_names(index[chosen])
        return clean_names(values)

    def match(self, genes: list[str], notes: Notes, *, expected_share: float = 0.5) -> dict[str, int]:
        """Each gene's column. It objects where the names look like another kind than the matrix has."""
        columns = {gene: self.find(gene) for gene in genes}
        absent = [gene for gene, found in columns.items() if found == ABSENT]
        n_found = len(genes) - len(absent)
        summary = f"Only {n_found:,} of the {len(genes):,} genes are in {self.source.name}"
        if n_found < max(2, expected_share * len(genes)):
            cause, is_certain = self._explain(absent, n_found)
            message = f"{summary}{f' (not {listing(absent, 4)})' if absent else ''}. {cause}".strip()
            if is_certain or n_found < 2:
                raise ValueError(message)
            notes.warn(message)
        elif advice := date_advice(absent):
            notes.warn(advice)
        recased = [
            f"{gene} as {self.names[found]}"
            for gene, found in columns.items()
            if found >= 0 and not any(lookup.get(gene) for lookup in self._lookups[:2])
        ]
        if recased:
            notes.decide(f"Matched {len(recased):,} genes regardless of case, such as {recased[0]}.")
        return columns

    def _explain(self, absent: list[str], n_found: int) -> tuple[str, bool]:
        """Why so few genes were found, and whether that is certain."""
        wanted, var = {gene.casefold() for gene in absent}, self.source.var
        for name in var.columns:
            if isinstance(name, str) and name != self._gene_symbols and len(wanted) > n_found:
                values = column(var, name, "gene_symbols", "adata.var")
                is_statistic = pd.api.types.is_numeric_dtype(values) and values.nunique() < 0.9 * values.count()
                n_there = len(wanted & {text.casefold() for text in _texts(values)})
                if n_there > max(n_found, len(wanted) // 5) and not is_statistic:
                    return (f"adata.var[{name!r}] holds {n_there:,} of the rest: pass gene_symbols={name!r}.", True)
        remedy = "Add a column of the same kind of names to adata.var, and name it with `gene_symbols=`."
        if absent and np.mean([gene.isdigit() for gene in absent]) > 0.8:
            return f"These are numbers, such as the Entrez IDs in WikiPathways' own files. {remedy}", True
        theirs, ours = ([name.startswith("ENS") for name in names] for names in (absent, self.names))
        if absent and abs(np.mean(theirs) - np.mean(ours)) > 0.8:
            return f"One side has Ensembl IDs and the other has not. {remedy}", True
        if not absent:
            return "A network needs a list of at least two genes.", True
        hint = f"Its names look like {listing(self.names[:3])}. Check the species and the kind of names."
        return f"{hint} {date_advice(absent)}", False
