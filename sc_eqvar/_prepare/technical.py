"""Genes whose links mostly reflect the state of the cell or of the sample, and not regulation."""

import re
from typing import Any

import numpy as np

from .._arguments.labels import as_list, label
from .._messages import Notes, listing
from .._types import Array
from .spelling import bare_name

TECHNICAL = {
    "mitochondrial": r"MT[-.].+|MTRNR2L\d+",
    "ribosomal": r"RP[LS]\d+(A|L|AL|L1|X|Y\d)?|RPLP[012]|RPSA|FAU|UBA52",
    "haemoglobin": r"HB[BDMZ]|HB[AEGQ]\d[AB]?|HB[AB][-.]\w+",
    "nuclear-retained": r"MALAT1|NEAT1|XIST|KCNQ1OT1|MEG3|MIAT|Gm42418|Gm26917",
}
_ANY = "|".join(TECHNICAL.values())
N_LEADING = 3
TECHNICAL_ADVICE = (
    "Mitochondrial, ribosomal, haemoglobin and nuclear-retained genes follow cell quality and ambient RNA. To see "
    "what is left without them, pass exclude_genes='technical'."
)


def is_technical(gene: str) -> bool:
    return re.fullmatch(_ANY, bare_name(gene), re.IGNORECASE) is not None


def exclusion_pattern(exclude_genes: list[str]) -> re.Pattern[str]:
    classes = TECHNICAL | {"technical": _ANY, "hemoglobin": TECHNICAL["haemoglobin"]}
    return re.compile("|".join(classes.get(name, re.escape(name)) for name in exclude_genes), re.IGNORECASE)


def exclusion_list(exclude_genes: Any) -> list[str] | None:
    return sorted({label(name).strip() for name in as_list(exclude_genes)} - {""}) or None


def note_technical(genes: Array, n_times: Array, what: str, notes: Notes) -> None:
    """Say so if technical genes are among the few that occur most in a result, or make up much of it."""
    ranked = np.argsort(-n_times, kind="stable")
    technical = np.array([is_technical(gene) for gene in genes[ranked]], bool) & (n_times[ranked] > 0)
    is_hub = technical[:N_LEADING] & (n_times[ranked[:N_LEADING]] >= 3)
    if is_hub.any() or 3 * n_times[ranked][technical].sum() > max(n_times.sum(), 6):
        notes.caution(f"Technical genes lead the {what}: {listing(genes[ranked][technical], 5)}. {TECHNICAL_ADVICE}")
