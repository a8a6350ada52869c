"""Genes whose links mostly reflect the state of the cell or of the sample, and not regulation."""

import re
from typing import Any

import numpy as np

from ..._arguments.labels import as_list, label
from ..._messages import Notes, listing
from ..._types import Array
from .spelling import symbol_of

TECHNICAL = {
    # Flies have mt:CoI, and many species' annotations have the genes without any prefix.
    "mitochondrial": r"MT[-.:].+|MTRNR2L\d+|ND[1-6]|ND4L|COX[1-3]|ATP[68]|CYTB",
    "ribosomal": r"RP[LS]\d+(A|L|AL|L1|X|Y\d)?|RPLP[012]|RPSA|FAU|UBA52",
    "haemoglobin": r"HB[BDMZ]|HB[AEGQ]\d[AB]?|HB[AB][-.]\w+",
    "nuclear-retained": r"MALAT1|NEAT1|XIST|KCNQ1OT1|MEG3|MIAT|Gm42418|Gm26917",
    "sex-chromosome": r"XIST|TSIX|RPS4Y\d|DDX3Y|EIF1AY|EIF2S3Y|KDM5D|UTY|USP9Y|NLGN4Y|ZFY|TMSB4Y|PCDH11Y|PRKY|TXLNGY"
    r"|TTTY\w+|LINC00278",
}
_ANY = "|".join(TECHNICAL.values())
CLASSES = TECHNICAL | {"technical": _ANY}
N_LEADING = 3
TECHNICAL_ADVICE = (
    "Mitochondrial, ribosomal, haemoglobin and nuclear-retained genes follow cell quality and ambient RNA, and "
    "sex-chromosome genes the donor's sex. To see what is left without them, pass exclude_genes='technical'."
)


def is_technical(gene: str) -> bool:
    return re.fullmatch(_ANY, symbol_of(gene), re.IGNORECASE) is not None


def class_named(name: str) -> str:
    """Its key in `CLASSES`, if it is one."""
    return re.sub(r"[\s_]+", "-", name.lower()).replace("hemoglobin", "haemoglobin")


def exclusion_list(exclude_genes: Any) -> list[str] | None:
    return sorted({label(name).strip() for name in as_list(exclude_genes)} - {""}) or None


def note_technical(genes: Array, n_times: Array, what: str, notes: Notes) -> None:
    """Say so if technical genes are among the few that occur most in a result, or make up much of it."""
    ranked = np.argsort(-n_times, kind="stable")
    technical = np.array([is_technical(gene) for gene in genes[ranked]], bool) & (n_times[ranked] > 0)
    is_hub = technical[:N_LEADING] & (n_times[ranked[:N_LEADING]] >= 3)
    if is_hub.any() or 3 * n_times[ranked][technical].sum() > max(n_times.sum(), 6):
        notes.caution(f"Technical genes lead the {what}: {listing(genes[ranked][technical], 5)}. {TECHNICAL_ADVICE}")


SIGNATURES = {
    # Immediate-early and heat-shock genes, which dissociation induces (van den Brink et al. 2017).
    "stress": r"FOSB?|JUN[BD]?|EGR1|ATF3|DUSP1|IER[23]|ZFP36|BTG2|PPP1R15A|UBC"
    r"|HSPA1[AB]|HSPA[68]|HSP90A[AB]1|HSP[BHE]1|DNAJ[AB]1",
    "cell cycle": r"MKI67|TOP2A|PCNA|TYMS|RRM2|MCM[2-7]|STMN1|CENP[AEF]|UBE2C|BIRC5|CDK1|CCN[AB][12]|NUSAP1|TPX2|CDC20"
    r"|PTTG1|CKS1B|TK1|PCLAF|KIAA0101|ASPM|AURK[AB]|GINS2",
}


def matching(pattern: str, genes: Array) -> Array:
    """[gene]"""
    compiled = re.compile(pattern, re.IGNORECASE)
    return np.array([compiled.fullmatch(symbol_of(name)) is not None for name in genes], bool)
