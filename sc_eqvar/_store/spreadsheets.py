"""Tables as text that a spreadsheet will not run."""

import re
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def for_spreadsheets(table: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name becomes a column."""
    table = table if table.index.name is None else table.reset_index(allow_duplicates=True)
    columns = [
        values if pd.api.types.is_numeric_dtype(values) else values.astype(object).map(_as_text)
        for _, values in table.items()
    ]
    return pd.concat(columns, axis=1).set_axis([_as_text(name) for name in table.columns], axis=1)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
