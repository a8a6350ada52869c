"""Find the user's genes among the columns of a matrix."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments.gene_sets import find_header, named_like
from ..._arguments.labels import as_list, date_advice, label
from ..._messages import Notes, counted, listing
from ..._types import Array
from ..matrix.source import TRANSPOSED, Source
from ..obs.labels import aligned_mask
from .spelling import bare_name, exact_keys, plain_keys, synonyms
from .table import gene_table
from .technical import CLASSES, class_named, exclusion_list, matching

WHOLE_TRANSCRIPTOME = 5000  # an object with fewer genes is a panel, or was cut to its variable genes

_DIGITS = re.compile(r"\d+")
ABSENT, AMBIGUOUS = -1, -2
BY_CASE, BY_ALIAS, UNCLEAR = "regardless of case", "through `gene_aliases`", "unclear"
BY_SPELLING = "without a genome's prefix, an Ensembl ID or its version, or with R's dots for hyphens"
BY_TABLE, BY_ORTHOLOGUE = "by a previous symbol or an Ensembl ID", "to their orthologues"
SYMBOL_COLUMNS = ("featurename", "genesymbols", "genesymbol", "symbol", "genename", "genenames")
NAME_REPEATED, EXCLUDED, FILTERED = "name not unique", "excluded", "set to zero in X (feature_is_filtered)"

OTHER_SPECIES = (
    "The genes are of another species than the data. They were matched by name regardless of case, and then by a table "
    "of human and mouse orthologues. A gene with several orthologues stands for all of them."
)
LOST_NAMES = (
    "The names in adata.raw.var are numbers, as converters from Seurat leave them. Name its column of symbols with "
    "`gene_symbols=`, or copy one there from adata.var if that has the same genes in the same order."
)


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


def _natural_key(name: str) -> str:
    """Puts G2 before G10. natsort's key gives that order too, but would take a twentieth of a scan's time."""
    return _DIGITS.sub(lambda number: "\0" + number[0].zfill(20), name) + "\0\0" + name


def _lookup(names: Any, positions: Array) -> dict[str, int]:
    is_repeated = pd.Index(names, dtype=object).duplicated(keep=False)
    return dict(zip(names, np.where(is_repeated, AMBIGUOUS, positions).tolist(), strict=True))


class GeneIndex:
    classes = CLASSES  # of `exclude_genes`

    def __init__(
        self, source: Source, gene_symbols: str | None, aliases: Any = None, exclude_genes: Any = None
    ) -> None:
        self.source, self._gene_symbols = source, gene_symbols
        self.var_names = _texts(source.var.index)
        self._keys = keys = self.var_names if gene_symbols is None else _texts(source.var_column(gene_symbols))
        # Entrez IDs serve to find genes, but nobody can read them in a plot.
        are_numbers = all(key.isdigit() for key in keys if key)
        self.names = self.var_names if are_numbers else np.where(keys != "", keys, self.var_names)
        # An antibody may bear its gene's name, and then the gene is meant.
        shadowed = ~source.is_gene & pd.Index(self.names).isin(self.names[source.is_gene])
        positions = np.flatnonzero(~shadowed)
        folded = [key.casefold() for key in keys[positions]]
        self._lookups = [_lookup(names, positions) for names in (keys[positions], self.var_names[positions], folded)]
        self.repeated = shadowed.copy()
        self.repeated[~shadowed] = pd.Index(self.names[~shadowed]).duplicated(keep=False)
        self._synonyms, self.exclusions = synonyms(aliases), exclusion_list(exclude_genes)
        self._found: dict[str, tuple[int, str]] = {}

    @cached_property
    def _by_exact_key(self) -> dict[str, tuple[int, ...]]:
        return self._by_key(exact_keys)

    @cached_property
    def _by_plain_key(self) -> dict[str, tuple[int, ...]]:
        return self._by_key(plain_keys)

    def _by_key(self, keys_of: Callable[[str], set[str]]) -> dict[str, tuple[int, ...]]:
        lookup: dict[str, tuple[int, ...]] = defaultdict(tuple)  # sets would keep the garbage collector busy
        for position in np.flatnonzero(self.source.is_gene).tolist():
            for name in {self._keys[position], self.var_names[position]}:
                for key in keys_of(name):
                    lookup[key] += (position,)
        return lookup

    @cached_property
    def unusable(self) -> Array:
        """For each column, why it is left out whatever its values, or ""."""
        reasons = np.where(self.repeated, NAME_REPEATED, "").astype(object)
        if self.source.name == "adata.X" and "feature_is_filtered" in self.source.var.columns:
            reasons[(self.source.var_column("feature_is_filtered").astype(str) == "True").to_numpy()] = FILTERED
        for columns in self._excluded.values():
            reasons[columns] = EXCLUDED
        return reasons

    @cached_property
    def _excluded(self) -> dict[str, Array]:
        """The columns of each name or class."""
        excluded, folded = {}, defaultdict(list)
        for position, names in enumerate(zip(self.names, self.symbols, strict=True) if self.exclusions else []):
            for name in {*names, bare_name(names[0])}:
                folded[name.casefold()].append(position)
        for name in self.exclusions or []:
            if (pattern := self.classes.get(class_named(name))) is not None:
                excluded[name] = self._of_class(pattern)
            else:
                excluded[name] = np.array(folded.get(name.casefold()) or self._in_table(name)[0], int)
        return excluded

    def _of_class(self, pattern: str) -> Array:
        return np.flatnonzero(matching(pattern, self.symbols))

    def note_exclusions(self, notes: Notes) -> None:
        unmatched = [name for name, columns in self._excluded.items() if not len(columns)]
        if classes := [name for name in unmatched if class_named(name) in self.classes]:
            notes.warn(
                f"`exclude_genes` finds no {listing(classes)} gene among names like {listing(self.names, 3)}. The "
                "classes go by symbols: name a column of those with `gene_symbols`, or list the genes to leave out."
            )
        if names := [name for name in unmatched if name not in classes]:
            # In a list of genes, some that the data lacks are to be expected.
            (
                notes.warn
                if len(names) == sum(class_named(name) not in self.classes for name in self._excluded)
                else notes.decide
            )(
                f"`exclude_genes` names {listing(names, 4)}, which is no gene of the data, and none of the classes "
                f"{listing(CLASSES)}. It excludes nothing."
            )

    @cached_property
    def symbol_column(self) -> str | None:
        """The one of `var` that has the symbols, where the names are IDs or numbers."""
        columns, first = list(self.source.var.columns), self.names[:: -(-len(self.names) // 20)]
        are_ids = 2 * sum(name.isdigit() or bare_name(name).startswith("ENS") for name in first) > len(first)
        return columns[k] if are_ids and (k := find_header(columns, SYMBOL_COLUMNS)) is not None else None

    @cached_property
    def symbols(self) -> Array:
        """By which technical genes are told."""
        return self.names if self.symbol_column is None else _texts(self.source.var_column(self.symbol_column))

    def find(self, gene: str) -> int:
        """The gene's column: by its exact name, or else by the first freer rule that finds any."""
        return self._find(gene)[0]

    def _find(self, gene: str) -> tuple[int, str]:
        """Also the rule, if it was not the exact name. Gene sets share most of their genes, so it is remembered."""
        if gene not in self._found:
            self._found[gene] = self._look_up(gene)
        return self._found[gene]

    def _look_up(self, gene: str) -> tuple[int, str]:
        for lookup, name, rule in zip(self._lookups, (gene, gene, gene.casefold()), ("", "", BY_CASE), strict=True):
            if (found := lookup.get(name)) is not None:
                return AMBIGUOUS if found == AMBIGUOUS or self.repeated[found] else found, rule
        columns, rule = self._spelt_like([gene]), BY_SPELLING
        if not columns:
            columns, rule = self._spelt_like(self._synonyms.get(gene.casefold(), [])), BY_ALIAS
        if not columns:
            columns, rule = self._in_table(gene)
        if not columns:
            return ABSENT, ""
        return (ABSENT, UNCLEAR) if len(columns) > 1 or self.repeated[columns[0]] else (columns[0], rule)

    def _spelt_like(self, names: list[str]) -> list[int]:
        return list({k for name in names for key in plain_keys(name) for k in self._by_plain_key.get(key, ())})

    def _in_table(self, name: str) -> tuple[list[int], str]:
        """The columns of the same gene under its other names, or else of its orthologues."""
        table = gene_table()
        if (gene := table.gene(bare_name(name)) or table.gene(bare_name(name).upper())) is None:
            return [], ""

        def columns_of(names: Iterable[str]) -> list[int]:
            return sorted({k for own in names for k in self._by_exact_key.get(own.replace("-", "."), ())})

        if own := columns_of(gene.names):
            return own, BY_TABLE
        orthologues = table.orthologues(gene)
        # Mouse genes were renamed with the human ones, and the table has only the human ones' previous symbols.
        renamed = [old for old in map(str.capitalize, gene.previous.split("|")) if orthologues and not table.gene(old)]
        return columns_of(own for other in orthologues for own in other.names) or columns_of(renamed), BY_ORTHOLOGUE

    def with_orthologues(self, genes: list[str]) -> list[str]:
        """A gene that has several in the data gives way to all of them."""
        replaced: list[str] = []
        for gene in genes:
            columns, rule = self._in_table(gene) if self._find(gene)[1] == UNCLEAR else ([], "")
            replaced += (
                [named_like(gene, name) for name in self.names[columns]]
                if rule == BY_ORTHOLOGUE and columns
                else [gene]
            )
        return list(dict.fromkeys(replaced))

    def usable(self, genes: list[str], columns: dict[str, int]) -> list[str]:
        """Those that were found and may be used, under names that find them without the aliases."""
        found = [gene for gene in genes if columns[gene] >= 0 and self.unusable[columns[gene]] in ("", FILTERED)]
        if not self._synonyms:
            return found
        return [
            named_like(gene, self.names[columns[gene]]) if self._find(gene)[1] == BY_ALIAS else gene for gene in found
        ]

    def in_name_order(self, columns: Iterable[int]) -> Array:
        """Sorting by name makes a result independent of how the matrix and the list were arranged."""
        order = sorted(set(columns), key=lambda k: _natural_key(str(self.names[k])))
        return np.array(order, dtype=np.int64)

    @cached_property
    def genes_by_name(self) -> Array:
        """The columns of all genes."""
        return self.in_name_order(np.flatnonzero(self.source.is_gene).tolist())

    def requested(self, genes: Any, var_names: pd.Index) -> list[str]:
        """The names that `genes` stands for. A mask is over `adata.var`, or else over the matrix used."""
        values = genes if isinstance(genes, pd.Series | pd.DataFrame | Mapping) else as_list(genes)
        if isinstance(values, list | pd.Series) and pd.api.types.infer_dtype(values) == "boolean":
            index = var_names if len(values) == len(var_names) else self.source.var.index
            chosen = np.flatnonzero(aligned_mask(values, index, "genes", "gene"))
            return clean_names(index[chosen])
        return self.with_orthologues(clean_names(values))

    def match(self, genes: list[str], notes: Notes, *, expected_share: float = 0.5) -> dict[str, int]:
        """Each gene's column. It objects where the names look like another kind than the matrix has."""
        findings = {gene: self._find(gene) for gene in genes}
        columns = {gene: found for gene, (found, _) in findings.items()}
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
        for rule in (BY_CASE, BY_SPELLING, BY_ALIAS, BY_TABLE, BY_ORTHOLOGUE):
            if matched := [gene for gene, (found, own) in findings.items() if found >= 0 and own == rule]:
                example = f"{matched[0]} as {self.names[columns[matched[0]]]}"
                notes.decide(f"Matched {counted(len(matched), 'gene')} {rule}, such as {example}.")
        if 2 * sum(self._has_other_capitals(gene, found) for gene, found in columns.items() if found >= 0) > n_found:
            notes.caution(OTHER_SPECIES)
        if unclear := [gene for gene, (_, rule) in findings.items() if rule == UNCLEAR]:
            notes.caution(f"Left out {listing(unclear)}: each could be several columns. Give their names in the data.")
        if twins := [
            twin
            for gene in genes
            for twin in (f"{gene}-1", f"{gene}.1")
            if gene in self._lookups[0] and twin in self._lookups[0]
        ]:
            notes.decide(
                f"The data also has {listing(twins, 4)}, as making names unique leaves them. Only the exact name is "
                "used, so check that it is the one with the counts."
            )
        if filtered := [gene for gene, found in columns.items() if found >= 0 and self.unusable[found] == FILTERED]:
            notes.warn(
                f"{listing(filtered)} are all zeros in adata.X, as adata.var['feature_is_filtered'] records. "
                "CELLxGENE keeps their counts in .raw: pass use_raw=True."
            )
        return columns

    def _has_other_capitals(self, gene: str, column: int) -> bool:
        """Capitals mark the species, unless a name was simply typed in lower case."""
        name = gene if self.names[column] == gene else bare_name(self.names[column])
        return name != gene and name.casefold() == gene.casefold() and not gene.islower()

    @property
    def has_lost_names(self) -> bool:
        return self.source.var_name == "adata.raw.var" and all(name.isdigit() for name in self.names)

    def repeat_advice(self, genes: list[str]) -> str:
        if self._gene_symbols is None or not pd.Index(self.var_names).is_unique:
            return "Leave these out of `genes`, or make the names unique, as adata.var_names_make_unique() does."
        own = self.var_names[[key.casefold() == genes[0].casefold() for key in self._keys]]
        return (
            f"Several features share a symbol in {self.source.var_name}[{self._gene_symbols!r}]: {genes[0]} is "
            f"{listing(own)}. Leave these out of `genes`, or drop the feature that is not meant from the object."
        )

    def _explain(self, absent: list[str], n_found: int) -> tuple[str, bool]:
        """Why so few genes were found, and whether that is certain."""
        wanted, var = {gene.casefold() for gene in absent}, self.source.var
        if 2 * len(wanted.intersection(map(str.casefold, map(str, self.source.cell_names)))) > len(wanted):
            return f"They are in adata.obs_names. {TRANSPOSED}", True
        for name in var.columns:
            if isinstance(name, str) and name != self._gene_symbols and len(wanted) > n_found:
                values = self.source.var_column(name)
                is_statistic = pd.api.types.is_numeric_dtype(values) and values.nunique() < 0.9 * values.count()
                n_there = len(wanted & {text.casefold() for text in _texts(values)})
                if n_there > max(n_found, len(wanted) // 5) and not is_statistic:
                    return (
                        f"{self.source.var_name}[{name!r}] holds {n_there:,} of the rest: pass gene_symbols={name!r}.",
                        True,
                    )
        if self.has_lost_names:
            return LOST_NAMES, True
        remedy = f"Add a column of the same kind of names to {self.source.var_name}, and name it with `gene_symbols=`."
        if absent and np.mean([gene.isdigit() for gene in absent]) > 0.8:
            return f"These are numbers, such as the Entrez IDs in WikiPathways' own files. {remedy}", True
        theirs, ours = ([name.startswith("ENS") for name in names] for names in (absent, self.names))
        if absent and abs(np.mean(theirs) - np.mean(ours)) > 0.8:
            return f"One side has Ensembl IDs and the other has not. {remedy}", True
        if not absent:
            return "A network needs a list of at least two genes.", True
        if n_found >= 2 and len(self.names) < WHOLE_TRANSCRIPTOME:
            return f"It has only {len(self.names):,} genes. Use the object with all of them, if you have it.", False
        hint = f"Its names look like {listing(self.names[:3])}. Check the species and the kind of names."
        return f"{hint} {date_advice(absent)}", False
