"""The evidence for a finding of any kind."""

from collections.abc import Sequence

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._arguments.checks import check_integer
from .._arguments.set_names import readable
from .._compare.level import LEVEL_COLUMNS
from .._findings.finding import LEVEL, STATE
from .._findings.of_states import ALL_STATES
from .._findings.phrases import against, in_type, in_types
from .._scan.table import KEYS, n_types_tested
from .._store.records import Scan
from .._store.uns import SCAN_KEY, load
from ._cell_states import cell_states
from ._donor_scores import draw_set
from ._donors import LEVEL as OF_LEVEL
from ._donors import draw_measure, rows_like
from ._state_scores import draw_state
from ._style import Look, Palette, with_style_keywords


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

    The panel of what it found has the finding's own genes and adjusted p-value. A finding that is named for some genes,
    or for another type's markers, has that panel alone.

    Parameters
    ----------
    finding
        A row of :func:`sc_eqvar.get.findings`, or its number, from 0.
    """
    found = get.findings(adata, key=key)
    if not isinstance(finding, pd.Series):
        check_integer("finding", finding, 0)
        if finding >= len(found):
            advice = "Choose a lower number." if len(found) else "pl.study_plan shows what a larger study could find."
            raise ValueError(f"The scan has {len(found)} findings. {advice}")
        finding = found.iloc[finding]
    scan, (name, split, group) = load(adata, key, Scan), finding[["name", "split", "group"]]
    if finding["kind"] == STATE and name == ALL_STATES:
        return cell_states(adata, group, split=split, fontsize=fontsize, width=width, key=key, ax=ax, show=show)
    look, names = Look.of(adata, key, ax, width, fontsize, palette), pd.Series({"split": split, "group": group})
    names["state"] = names["gene_set"] = names["name"] = name
    context = {"reference": scan.table["reference"].iloc[0], "group": group}
    title = f"{_subject(found, finding, scan)}, {against(scan.params, context)}"
    if finding["kind"] == STATE:
        row = rows_like(scan.states, names, ["split", "group", "state"]).iloc[0].copy()
        row["pval_mean_adj" if finding["direction"] in ("higher", "lower") else "pval_adj"] = finding["pval_adj"]
        return look.finish(draw_state(look, scan, row, f"The state of {title}"), show)

    rows, donors = rows_like(scan.table, names, KEYS), rows_like(get.donor_scores(adata, key=key), names, KEYS)
    row = rows.iloc[0].to_dict() if len(rows) else context
    row[f"pval_{finding['kind']}_adj"] = finding["pval_adj"]
    if finding["kind"] == LEVEL:
        row |= rows_like(scan.levels, names, ["split", "group", "name"]).iloc[0][LEVEL_COLUMNS].to_dict()
        if len(own := rows_like(scan.level_donors, names, ["split", "group", "name"])):
            donors = own.merge(donors.drop(columns=["level", "trait"]), "left", ["donor", "condition"])
    if len(rows):
        return look.finish(draw_set(look, pd.Series(row), donors, title), show)
    (panel,) = axes = look.panels(1, 1, (look.width or 4.5, 3.2))
    look.name_panel(panel, draw_measure(look, panel, OF_LEVEL, pd.Series(row), donors), 1)
    look.name_figure(panel, title)
    return look.finish(axes, show)


def _subject(found: pd.DataFrame, finding: pd.Series, scan: Scan) -> str:
    """With all the cell types of its event."""
    splits = list(found["split"][found["event"] == finding.get("event")])
    if len(splits) < 2:
        return in_type(finding["name"], finding["split"])
    where = in_types(splits, n_types_tested(scan.table)[finding["group"]])
    return f"{readable(finding['name'])}, found in {where}. Drawn for {finding['split']}"
