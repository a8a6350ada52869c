"""Gene sets' names, as people would write them."""

import re

_COLLECTION = re.compile(r"^(HALLMARK|WP|KEGG(_MEDICUS)?|REACTOME|BIOCARTA|PID|GO(BP|CC|MF)?)_")
_SHORT_WORDS = re.compile("AND|THE|VIA|FOR|OF|IN|TO|BY|ON|UP|DOWN|LATE|ACID|BILE|HEME|CELL|BETA|TYPE|GENE")


def readable(name: str) -> str:
    """HALLMARK_TNFA_SIGNALING_VIA_NFKB becomes "TNFA signaling via NFKB". Other names only lose their IDs."""
    name = name.split("%WikiPathways")[0]
    if not _COLLECTION.match(name) or not name.isupper():
        return name
    words = _COLLECTION.sub("", name).split("_")
    text = " ".join(
        word.lower() if _SHORT_WORDS.fullmatch(word) or (len(word) > 4 and word.isalpha()) else word for word in words
    )
    return text[:1].upper() + text[1:]
