"""The evidence for a finding of any kind."""

from collections.abc import Sequence

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._findings.findings import ALL_STATES, STATE
from .._store.uns import SCAN_KEY
from ._cell_states import cell_states
from ._donor_scores import donor_scores
from ._state_scores import state_scores
from ._style import Palette, with_style_keywords


@with_style_keywords
def finding(
    adata: AnnData,
    finding: int | pd.Series = 0,
    *,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = SCAN_KEY,
    ax: Sequence[Axes] | None = None,
    show: bool | None = None,
) -> list[Axes] | None:
    """Draw the evidence for a finding: :func:`donor_scores` for a gene set, and :func:`state_scores` for a state.

    Parameters
    ----------
    finding
        A row of :func:`sc_eqvar.get.findings`, or its number, from 0.
    """
    if not isinstance(finding, pd.Series):
        check_integer("finding", finding, 0)
        if finding >= len(found := get.findings(adata, key=key)):
            advice = "Choose a lower number." if len(found) else "pl.study_plan shows what a larger study could find."
            raise ValueError(f"The scan has {len(found)} findings. {advice}")
        finding = found.iloc[finding]
    name, split, group = finding[["name", "split", "group"]]
    if finding["kind"] == STATE and name == ALL_STATES:
        return cell_states(adata, group, split=split, fontsize=fontsize, width=width, key=key, ax=ax, show=show)
    plot = state_scores if finding["kind"] == STATE else donor_scores
    return plot(
        adata, name, split, group=group, palette=palette, fontsize=fontsize, width=width, key=key, ax=ax, show=show
    )
