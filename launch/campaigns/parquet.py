"""The tables as Parquet, with their types, converted from the CSV files a batch at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from launch.campaigns import columns
from launch.campaigns.folder import CELLS, TRIALS, read_manifest, replacing
from launch.campaigns.result import CampaignFolder, damaged
from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import ArgumentError

if TYPE_CHECKING:
    import pyarrow


def check_parquet() -> None:
    if find_spec("pyarrow") is None:
        raise ArgumentError("parquet", "this needs PyArrow; pip install 'sigmaloop[parquet]'.")


def write_campaign_parquet(result: CampaignFolder) -> None:
    import pyarrow
    import pyarrow.parquet

    names = [axis["name"] for axis in read_manifest(result.folder)["axes"]]
    labels = {name: _labels([cell[name] for cell in result.cells]) for name in names}
    for name, fields, whole in (
        (TRIALS, columns.TRIAL_COLUMNS, {"seed", *columns.WHOLE_RESULTS}),
        (CELLS, columns.CELL_COLUMNS, columns.WHOLE_CELL_COLUMNS),
    ):
        source = result.folder / name
        types = {"cell": "int64"} | {name: each.type for name, each in labels.items()}
        for field in fields:
            number = "int64" if field in whole else "float64"
            types[field] = "string" if field in columns.TEXT_COLUMNS else number
        schema = pyarrow.schema(types)
        with (
            replacing(source.with_suffix(".parquet")) as file,
            pyarrow.parquet.ParquetWriter(file, schema) as writer,
        ):
            for batch in _batches(source, schema, labels):
                writer.write_batch(batch)


def write_trace_parquet(names: Sequence[str], batches: Iterable[Array], path: Path) -> None:
    import pyarrow
    import pyarrow.parquet

    schema = pyarrow.schema([(name, "float64") for name in names])
    with replacing(path) as file, pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for rows in batches:
            writer.write_batch(pyarrow.record_batch(list(rows.T.copy()), schema=schema))


def _labels(labels: Sequence[Any]) -> "pyarrow.Array":
    """A column of numbers stays numeric; with a word such as "never" among them, it is text."""
    import pyarrow

    numeric = all(not isinstance(label, str) and abs(label) < 2**53 for label in labels)
    return pyarrow.array(labels if numeric else [str(label) for label in labels])


def _batches(
    source: Path, schema: "pyarrow.Schema", labels: "Mapping[str, pyarrow.Array]"
) -> "Iterator[pyarrow.RecordBatch]":
    import pyarrow
    import pyarrow.csv

    own = {field.name: field.type for field in schema if field.name not in labels}
    reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=2**22)
    converting = pyarrow.csv.ConvertOptions(
        column_types=own,
        include_columns=list(own),
        include_missing_columns=True,  # an earlier release wrote fewer
        null_values=[""],
        strings_can_be_null=True,
    )
    try:
        for batch in pyarrow.csv.open_csv(source, reading, convert_options=converting):
            arrays = [
                labels[name].take(batch["cell"]) if name in labels else batch[name]
                for name in schema.names
            ]
            yield pyarrow.record_batch(arrays, schema=schema)
    except (pyarrow.ArrowException, OSError) as error:
        raise damaged(source, error) from None
