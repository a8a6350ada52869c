"""What to say when a network has no link."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._data.genes.filters import RARELY_DETECTED
from .._data.genes.names import GeneIndex
from .._data.obs.cell_types import TypeProfiles
from .._data.obs.labels import labelled
from .._data.prepared import Prepared
from .._messages import Notes, listing
from .._store.records import Networks
from .planning import link_sensitivity, why_no_links

CLEARLY_BETTER = 1.25  # times as sensitive, which is worth half as many cells again
N_BETTER_TYPES = 3


def note_empty(adata: AnnData, index: GeneIndex, data: Prepared, networks: Networks, notes: Notes) -> None:
    if not (empty := [name for name in networks.groups if name not in networks.groups_with_links]):
        return
    if len(networks.programs):
        notes.caution(f"No link was found in {listing(empty)}, beyond what any hidden programs explain.")
        return
    if (better := _better_types(adata, index, data, networks)) is not None:
        networks.preprocessing["better_cell_types"] = better
    beyond = " beyond the cell states" * (data.states is not None)
    message = f"No link{beyond} was found in {listing(empty)}, among {len(data.genes)} genes."
    if (n_rare := np.sum(networks.gene_table["status"] == RARELY_DETECTED)) > len(data.genes):
        share = networks.params["min_detection"]
        message += f" Counts are sparse: {n_rare:,} more genes are detected in under {share:.0%} of some group's cells."
    notes.caution(f"{message} {why_no_links(networks, empty)}")


def _better_types(adata: AnnData, index: GeneIndex, data: Prepared, networks: Networks) -> list[str] | None:
    """By their smallest group, and by how often they detect the genes that were asked for. None without other types."""
    profiles, groupby = (
        TypeProfiles.of(adata, index.source, networks.params["cell_type_key"]),
        networks.params["groupby"],
    )
    if (own_type := profiles.type_of(data.rows)) is None:
        return None
    labels = pd.DataFrame({"type": profiles.cell_type, "group": data.groups[0]})
    if groupby is not None:
        labels["group"] = labelled(adata, groupby, "groupby")
    sizes = labels.astype(object).value_counts().unstack(fill_value=0).reindex(columns=data.groups, fill_value=0)
    columns = networks.gene_table["column"][networks.gene_table["column"] >= 0].to_numpy()
    sensitivity = {
        name: link_sensitivity((values[:, columns] != 0).mean(axis=0), sizes.loc[name].min(), len(data.genes))
        for name, values in profiles.samples()
        if name in sizes.index
    }
    if own_type not in sensitivity or len(set(labels["type"].iloc[data.rows])) > 1:
        return None
    ranked = sorted(sensitivity, key=lambda name: -sensitivity[name])
    return [name for name in ranked if sensitivity[name] > CLEARLY_BETTER * sensitivity[own_type]][:N_BETTER_TYPES]
