"""Gene sets' names: as people would write them, and a forgiving way to find a set, or its rows in a scan."""

import difflib
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from .._messages import listing
from .labels import find_group, label

_COLLECTION = re.compile(r"^(HALLMARK|WP|KEGG(_MEDICUS)?|REACTOME|BIOCARTA|PID|GO(BP|CC|MF)?)_")
_APOSTROPHE = "_39_S"  # what MSigDB made of the HTML for 's
_SHORT_WORDS = re.compile("AND|THE|VIA|FOR|OF|IN|TO|BY|ON|UP|DOWN|LATE|ACID|BILE|HEME|CELL|BETA|TYPE|GENE")


def readable(name: str) -> str:
    """HALLMARK_TNFA_SIGNALING_VIA_NFKB becomes "TNFA signaling via NFKB". Other names only lose their IDs."""
    name = name.split("%WikiPathways")[0]
    if not _COLLECTION.match(name) or not name.isupper():
        return name
    words = _COLLECTION.sub("", name).replace(_APOSTROPHE, "'s").split("_")
    text = " ".join(
        word.lower() if _SHORT_WORDS.fullmatch(word) or (len(word) > 4 and word.replace("'", "").isalpha()) else word
        for word in words
    )
    return text[:1].upper() + text[1:]


def chosen_split(table: pd.DataFrame, split: Any) -> str:
    splits = sorted(set(table["split"]))
    if (name := splits[0] if split is None and len(splits) == 1 else label(split)) not in splits:
        raise ValueError(f"`split` must be one of {listing(splits, 20)}.")
    return name


def set_of_row(row: pd.Series) -> str:
    """Of a scan's table or of its findings. A finding that names no set has the first that it explains."""
    if "gene_set" in row:
        return str(row["gene_set"])
    if not row["gene_sets"]:
        raise ValueError(f"The finding {row['name']!r} is of no gene set. Name a set, or choose another finding.")
    return str(row["name"] if row["gene_sets"].startswith(row["name"]) else row["gene_sets"].split(", ")[0])


def scan_rows(table: pd.DataFrame, gene_set: Any, split: Any, group: Any) -> pd.DataFrame:
    """Those of one cell type and group. `gene_set` may be a row, which names all three, or None for all sets."""
    if isinstance(gene_set, pd.Series):
        gene_set, split, group = set_of_row(gene_set), gene_set["split"], gene_set["group"]
    rows = table[table["split"] == chosen_split(table, split)]
    if gene_set is not None:
        rows = rows[rows["gene_set"] == find_gene_set(rows["gene_set"], gene_set)]
    groups = sorted(set(rows["group"]))
    return rows[rows["group"] == groups[0 if group is None else find_group(groups, group)]]


def find_gene_set(gene_sets: Iterable[str], query: str) -> str:
    """Find a gene set's full name from part of it, such as ``"WP2380"`` or ``"interferon gamma"``.

    Case and punctuation do not matter. A whole name wins over whole words, and those over parts of words.

    Parameters
    ----------
    gene_sets
        A dict of gene sets, or their names.
    query
        The name, an ID within it, or some of its words.

    Returns
    -------
    The one name that fits. If several do, the error lists them.
    """

    def words(text: str) -> list[str]:
        return re.findall(r"[^\W_]+", re.sub("['\u2019]s\\b", "s", text.replace(_APOSTROPHE, "s").casefold()))

    names, wanted = {name: words(name) for name in gene_sets}, words(query := label(query))
    if query in names:
        return query
    for fits in (
        lambda name: wanted in (names[name], words(name.split("%")[0]), words(readable(name))),
        lambda name: set(wanted) <= set(names[name]),
        # Part of an ID would be another ID.
        lambda name: all(w in names[name] or (w.isalpha() and w in "".join(names[name])) for w in wanted),
    ):
        found = [name for name in names if wanted and fits(name)]
        if len(found) > 1:
            raise ValueError(f"{query!r} fits {len(found)} gene sets: {listing(found, 15)}. Give more of the name.")
        if found:
            return found[0]
    spelled = {" ".join(parts): name for name, parts in names.items()}
    close = [spelled[text] for text in difflib.get_close_matches(" ".join(wanted), spelled, cutoff=0.5)]
    hint = f"The closest are {listing(close)}." if close else f"The names look like {listing(names, 3)}."
    raise ValueError(f"No gene set fits {query!r}. {hint}")
