"""Names stay whole and apart at a journal's widths, in new figures and in the user's own panels."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import sc_eqvar as eq
from tests.trials.three_kinds import SETS, scan, study

GROUPS = {"control": "healthy matched control", "disease": "systemic lupus erythematosus"}
SET_NAMES = "INTERFERON_GAMMA_RESPONSE", "EPITHELIAL_MESENCHYMAL_TRANSITION", "REACTIVE_OXYGEN_SPECIES_PATHWAY"
# Each plot's arguments, and the rows and columns of its panels in one column of a page.
PLOTS = {
    "pathway_scan": ([], 1, 1),
    "cell_states": ([], 1, 2),
    "donor_scores": (["epithelial"], 3, 1),
    "state_scores": (["Interferon gamma response"], 2, 2),
    "edge": (["LONGGENE20", "LONGGENE23"], 2, 1),
    "heatmap": ([GROUPS["disease"]], 1, 1),
    "differential_edges": ([], 1, 1),
}


@pytest.fixture(scope="module")
def named():
    adata = study("spread", "wiring", "level")
    adata.obs["condition"] = adata.obs["condition"].map(GROUPS)
    adata.var_names = adata.var_names.str.replace("G", "LONGGENE")
    sets = dict(zip(SET_NAMES, SETS.values(), strict=False)) | {SET_NAMES[0]: [f"G{k}" for k in np.r_[0:15, 100:160]]}
    scan(adata, {f"HALLMARK_{name}": [one.replace("G", "LONGGENE") for one in genes] for name, genes in sets.items()})
    eq.tl.pathway_networks(adata, "epithelial", joint=True)
    return adata


@pytest.mark.parametrize(("width", "is_own"), [(3.5, True), (3.5, False), (7, True)])
@pytest.mark.parametrize("name", PLOTS)
def test_no_name_is_cut_or_printed_over_another(named, name, width, is_own):
    arguments, n_rows, n_columns = PLOTS[name]
    shape = (n_rows, n_columns) if width < 7 else (1, n_rows * n_columns)
    panels = plt.subplots(*shape, figsize=(width, 0.8 + 1.8 * shape[0]), layout="constrained")[1] if is_own else None
    axes = np.ravel(getattr(eq.pl, name)(named, *arguments, ax=panels, width=width, show=False))
    axes[0].figure.canvas.draw()
    labels = [
        one for ax in axes for one in (*ax.get_xticklabels(), *ax.get_yticklabels()) if one.get_text()[:1].isalpha()
    ]
    boxes = [label.get_window_extent() for label in labels]
    assert len(labels) >= 2
    assert not any("…" in label.get_text() for label in labels)
    assert not any(one.overlaps(other) for k, one in enumerate(boxes) for other in boxes[:k])
    assert min(label.get_fontsize() for label in labels) >= 5
    assert all(axes[0].figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.get_points())
