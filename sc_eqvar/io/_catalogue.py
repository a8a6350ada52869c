"""The data sets of scREAD."""

from importlib.resources import files

import pandas as pd


def scread_catalogue() -> pd.DataFrame:
    """The 73 data sets of scREAD (Jiang et al. 2020).

    Returns
    -------
    The columns ``id``, ``species``, ``condition``, ``region``, ``sex``, ``age`` and ``control``, which is the
    ID of a disease set's control. AD00101 to AD00110 come from Synapse, and scREAD has no files for them.
    """
    with (files(__package__) / "scread_catalogue.csv").open("rb") as table:
        return pd.read_csv(table, dtype=str)
