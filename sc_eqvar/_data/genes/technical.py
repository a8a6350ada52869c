"""Genes whose links mostly reflect the state of the cell or of the sample, and not regulation."""

import re
from typing import Any

import numpy as np

from ..._arguments.labels import as_list, label
from ..._messages import Notes, listing
from ..._types import Array
from .spelling import bare_name

TECHNICAL = {
    "mitochondrial": r"MT[-.].+|MTRNR2L\d+",
    "ribosomal": r"RP[LS]\d+(A|L|AL|L1|X|Y\d)?|RPLP[012]|RPSA|FAU|UBA52",
    "haemoglobin": r"HB[BDMZ]|HB[AEGQ]\d[AB]?|HB[AB][-.]\w+",
    "nuclear-retained": r"MALAT1|NEAT1|XIST|KCNQ1OT1|MEG3|MIAT|Gm42418|Gm26917",
    "sex-chromosome": r"XIST|TSIX|RPS4Y\d|DDX3Y|EIF1AY|EIF2S3Y|KDM5D|UTY|USP9Y|NLGN4Y|ZFY|TMSB4Y|PCDH11Y|PRKY|TXLNGY"
    r"|TTTY\w+|LINC00278",
}
_ANY = "|".join(TECHNICAL.values())
N_LEADING = 3
TECHNICAL_ADVICE = (
    "Mitochondrial, ribosomal, haemoglobin and nuclear-retained genes follow cell quality and ambient RNA, and "
    "sex-chromosome genes the donor's sex. To see what is left without them, pass exclude_genes='technical'."
)


def is_technical(gene: str) -> bool:
    return re.fullmatch(_ANY, bare_name(gene), re.IGNORECASE) is not None


def exclusion_pattern(exclude_genes: list[str]) -> re.Pattern[str]:
    return re.compile("|".join(_class_named(name) or re.escape(name) for name in exclude_genes), re.IGNORECASE)


def _class_named(name: str) -> str | None:
    classes = TECHNICAL | {"technical": _ANY, "hemoglobin": TECHNICAL["haemoglobin"]}
    return classes.get(re.sub(r"[\s_]+", "-", name.lower()))


def note_unmatched(exclusions: list[str] | None, genes: Array, notes: Notes) -> None:
    if names := [name for name in exclusions or [] if _class_named(name) is None]:
        known = {text.lower() for gene in genes for text in (gene, bare_name(gene))}
        if unmatched := [name for name in names if name.lower() not in known]:
            # In a list of genes, some that the data lacks are to be expected.
            (notes.warn if len(unmatched) == len(names) else notes.decide)(
                f"`exclude_genes` names {listing(unmatched, 4)}, which is no gene of the data, and none of the classes "
                f"{listing([*TECHNICAL, 'technical'])}. It excludes nothing."
            )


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
    bare = (name if name.isalnum() else bare_name(name) for name in genes)
    return np.array([compiled.fullmatch(name) is not None for name in bare], bool)
