"""A table that is written a part at a time, as CSV or Parquet, and appears whole or not at all."""

import contextlib
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from launch.campaigns.columns import csv_line, number_texts
from launch.campaigns.folder import replacing
from sigmaloop.base.arrays import Array

Write = Callable[[Mapping[str, Array]], None]


@contextlib.contextmanager
def csv_table(path: Path, names: Sequence[str], whole: Container[str]) -> Iterator[Write]:
    def write(columns: Mapping[str, Array]) -> None:
        texts = [number_texts(columns[name], whole=name in whole) for name in names]
        file.write("".join(f"{','.join(row)}\n" for row in zip(*texts, strict=True)).encode())

    with replacing(path) as file:
        file.write(csv_line(names).encode())
        yield write


@contextlib.contextmanager
def parquet_table(path: Path, names: Sequence[str], whole: Container[str]) -> Iterator[Write]:
    import pyarrow
    import pyarrow.parquet

    def write(columns: Mapping[str, Array]) -> None:
        arrays = [pyarrow.array(columns[name], mask=np.isnan(columns[name])) for name in names]
        writer.write_table(pyarrow.table(arrays, names).cast(schema))

    schema = pyarrow.schema([(name, "int64" if name in whole else "float64") for name in names])
    with replacing(path) as file, pyarrow.parquet.ParquetWriter(file, schema) as writer:
        yield write
