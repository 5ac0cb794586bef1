"""Data frames. pandas is an extra, so it is imported only here and only when asked for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas


def data_frame(columns: Mapping[str, object]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError:
        raise ImportError("to_dataframe needs pandas; pip install 'sigmaloop[pandas]'.") from None
    return pandas.DataFrame(columns)
