"""What a state is called: a technical class, one of the user's gene sets, another cell type, or its top genes."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from .._arguments.set_names import readable
from .._data.genes.spelling import symbol_of
from .._data.genes.technical import SIGNATURES, TECHNICAL, matching
from .._data.matrix.columns import membership
from .._types import Array
from .scoring import States
from .signatures import MARKERS_OF, Signature

TECHNICAL_STATE, GENE_SET, CELL_TYPE, GENES = "technical", "gene set", "cell type", "genes"
N_LEADING = 20  # genes by which a state is judged, each by its squared loading
N_TOP_GENES, N_IN_LABEL = 8, 3
MAJORITY = 0.5
MARKER_SHARE, N_NEAR_TOP = 0.3, 100  # a type's 25 markers are only some of the genes that its RNA brings
SET_SHARE, SET_LEVEL = 0.4, 1e-5  # a set must hold this much of a state, and more of its genes than chance gives


class StateLabel(NamedTuple):
    state: str  # the label, numbered where a cell type has it twice
    label: str
    label_kind: str
    gene_set: str  # the one that it matches, or ""
    top_genes: str


def state_labels(
    states: States,
    signatures: list[str],
    names: Array,
    sets: dict[str, Array],
    markers: dict[str, Signature],
    profile: Array,
) -> list[StateLabel]:
    """`signatures` are those that the states started from. `sets` hold columns, and `profile` their expression."""
    is_in = membership(list(sets.values()), len(names))[:, states.columns].astype(bool).toarray()  # [set, gene]
    labels, seen = [], Counter[str]()
    for loadings, signature in zip(states.loadings.T, signatures, strict=True):
        leading = np.argsort(-loadings, kind="stable")[: min(N_LEADING, np.sum(loadings > 0))]
        shares, columns = loadings[leading] ** 2 / np.sum(loadings[leading] ** 2), states.columns[leading]
        genes, gene_set = names[columns], ""
        signature = signature or _other_type(markers, states.columns, loadings, shares)
        if signature.startswith(MARKERS_OF):
            label, kind = signature, CELL_TYPE
        elif label := signature or _technical_class(genes, shares):
            kind = TECHNICAL_STATE
        elif gene_set := _gene_set(list(sets), is_in, leading, shares):
            label, kind = readable(gene_set), GENE_SET
        else:
            label, kind = ", ".join(map(symbol_of, genes[:N_IN_LABEL])), GENES
        seen[label] += 1
        state = label if seen[label] == 1 else f"{label} ({seen[label]})"
        if np.ptp(loadings[leading]) == 0:  # a signature that was not learned
            genes = genes[np.argsort(-profile[columns], kind="stable")]
        labels.append(StateLabel(state, label, kind, gene_set, ", ".join(genes[:N_TOP_GENES])))
    return labels


def _other_type(markers: dict[str, Signature], columns: Array, loadings: Array, shares: Array) -> str:
    """The type whose markers make much of a state. Most of them must be in it, which a few induced ones are not."""
    ranked, held = columns[np.argsort(-loadings, kind="stable")], {}
    rank_of = dict(zip(ranked.tolist(), range(len(ranked)), strict=True))
    for name, (genes, _) in markers.items():
        ranks = np.array([rank_of[gene] for gene in genes.tolist() if gene in rank_of], int)
        if len(ranks) and np.mean(ranks < N_NEAR_TOP) >= MAJORITY:
            held[name] = shares[ranks[ranks < len(shares)]].sum()
    return max(held, key=held.__getitem__) if max(held.values(), default=0) >= MARKER_SHARE else ""


def _technical_class(genes: Array, shares: Array) -> str:
    classes = {f"{name} genes": pattern for name, pattern in TECHNICAL.items()} | SIGNATURES
    return next((name for name, pattern in classes.items() if shares @ matching(pattern, genes) >= MAJORITY), "")


def _gene_set(sets: list[str], is_in: Array, leading: Array, shares: Array) -> str:
    """The one that holds most of the state, among those that hold more of its genes than chance gives."""
    held = np.sum(is_in[:, leading] * shares, axis=1)
    for number in np.argsort(-held, kind="stable")[: np.sum(held >= SET_SHARE)]:
        if bdtrc(is_in[number, leading].sum() - 1, len(leading), is_in[number].mean()) <= SET_LEVEL:
            return sets[number]
    return ""
