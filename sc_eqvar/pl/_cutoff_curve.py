"""The paper's figure for real data."""

from typing import Any

from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .. import get
from .._store.uns import NETWORKS_KEY
from ._style import (
    GREY,
    INK,
    Look,
    Palette,
    no_links,
    with_style_keywords,
)


@with_style_keywords
def cutoff_curve(
    adata: AnnData,
    group: Any = None,
    *,
    reference: Any = None,
    band: bool | None = None,
    palette: Palette = None,
    fontsize: float | None = None,
    width: float | None = None,
    key: str = NETWORKS_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Plot against the cutoff the edges of each group, and those they share with and without direction.

    A joint fit gives both groups the same links. For it, the curves count those that each group's own cells confirm.

    Parameters
    ----------
    group, reference
        By default the first group after the reference of :func:`sc_eqvar.tl.eqvar_dag`, and that reference.
    band
        Shade the middle 90% of the shared counts under permuted labels, which is what no difference looks
        like. It needs :func:`sc_eqvar.tl.edge_stability`, and by default is drawn if that has run.
    """
    look = Look.of(adata, key, ax, width, fontsize, palette)
    curve, names = (get.cutoff_curve(adata, group, reference=reference, key=key), list(get.positions(adata, key=key)))
    first, second = curve["reference"].iloc[0], curve["group"].iloc[0]
    curve, null = curve[curve["group"] == second], None
    if band is not False:
        try:
            if first != names[0]:
                raise ValueError(f"Labels were permuted only with the stored reference, {names[0]!r}.")
            null = get.permutation_band(adata, key=key).query("group == @second")
        except ValueError:
            if band:
                raise

    (panel,) = look.panels(1, 1, (6.4, 3.6))
    lines: list[Any] = [("n_reference", first, look.colors[names.index(first)], "-")]
    if first != second:
        lines += [("n_group", second, look.colors[names.index(second)], "-.")]
        lines += [
            ("n_shared", "shared, any direction", INK, "--"),
            ("n_same_direction", "shared, same direction", GREY, ":"),
        ]
    if is_joint := "n_links" in curve:
        lines = [(column, f"confirmed in {name}", *style) for column, name, *style in lines[:2]]
        lines = [("n_links", "in the joint network", GREY, ":"), *lines, ("n_shared", "confirmed in both", INK, "--")]
    entries: list[tuple[Artist, str]] = []
    for column, text, color, dashes in lines:
        entries.append(
            (panel.plot(curve["cutoff"], curve[column], color=color, linestyle=dashes, linewidth=1.7)[0], text)
        )
        if null is not None and f"{column}_low" in null:
            limits = null["cutoff"], null[f"{column}_low"], null[f"{column}_high"]
            shade = panel.fill_between(*limits, color=color, alpha=0.22 if color == INK else 0.14, linewidth=0)
            entries.append((shade, "the same, labels permuted"))
    # Below 0.05 the counts shoot up with edges that nobody would report.
    counts = curve[[column for column, *_ in lines]]
    top = counts[curve["cutoff"] >= 0.05].to_numpy().max()
    panel.set(xlim=(0, 1), ylim=(0, max(1.08 * top, 1.08)))
    panel.yaxis.set_major_locator(MaxNLocator(integer=True))
    look.name_axes(
        panel,
        look.about(first if first == second else f"{second} against {first}"),
        f"Cutoff of {'link' if is_joint else 'edge'} probability",
        "Links" if is_joint else "Edges",
    )
    if not counts[curve["cutoff"] >= 0.5].to_numpy().any():
        look.say(panel, no_links(adata, key, [first, second]))
    look.legend(panel, entries)
    return look.finish(panel, show)
