"""Reads a Parquet file with pyarrow."""

from collections.abc import Iterator
from typing import Any

from alspt_stream import DataError
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.tables import _packing
from alspt_stream.adapters.tables._cells import Cells
from alspt_stream.adapters.tables._grid import read_grid
from alspt_stream.adapters.tables._numbers import Cell, Row

PARQUET = b"PAR1"
# Repeated values take no room in the file, so its bytes alone are no limit.
MAX_ROWS = 20_000_000
MAX_CELLS = 250_000_000

_BATCH_CELLS = 500_000
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(data: bytes, cells: Cells) -> None:
    with needs_extra("parquet"):
        import pyarrow as arrow  # type: ignore[import-untyped,unused-ignore]
        from pyarrow import parquet
    try:
        facts = parquet.read_metadata(arrow.BufferReader(data))
        _check_size(facts)
        # Texts come as dictionaries, so that a long one which every row repeats is held once.
        # pyarrow cannot do that for nested texts, and lists are no cells, so both are left out.
        outer = set(facts.schema.to_arrow_schema().names)
        leaves = [leaf for leaf in facts.schema if not leaf.max_repetition_level]
        texts = {leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"}
        file = parquet.ParquetFile(arrow.BufferReader(data), read_dictionary=list(texts & outer))
        paths = [leaf.path for leaf in leaves if leaf.path not in texts - outer]
        header = _flat(file.read_row_groups([], paths)).column_names
        # Rows count from 2, as in the same table saved as CSV.
        read_grid([], header, enumerate(_rows(file, paths), 2), cells)
    except (arrow.ArrowException, OSError, UnicodeError) as error:
        raise DataError(f"it cannot be read as Parquet ({error}); copy it again") from None


def _check_size(facts: Any) -> None:
    groups = [facts.row_group(number) for number in range(facts.num_row_groups)]
    chunks = [group.column(place) for group in groups for place in range(group.num_columns)]
    if sum(chunk.total_uncompressed_size for chunk in chunks) > _packing.MAX_BYTES:
        raise _packing.too_large()
    if facts.num_rows > MAX_ROWS or sum(chunk.num_values for chunk in chunks) > MAX_CELLS:
        raise DataError(
            f"it has more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; export a shorter period"
        )


def _rows(file: Any, paths: list[str]) -> Iterator[Row]:
    import pyarrow as arrow

    size = _BATCH_CELLS // (len(paths) + 1) + 1
    for batch in file.iter_batches(size, columns=paths, use_threads=False):
        table = _flat(arrow.Table.from_batches([batch]))
        columns = [_cells(column.combine_chunks()) for column in table.columns]
        yield from map(list, zip(*columns, strict=True))


def _flat(table: Any) -> Any:
    """Nested fields become columns such as `ENERGY.Power`."""
    from pyarrow import types

    while any(types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    return table


def _cells(column: Any) -> list[Cell]:
    import pyarrow as arrow
    from pyarrow import compute, types

    kind = column.type
    if types.is_dictionary(kind):
        words = _cells(column.dictionary)
        return ["" if place is None else words[place] for place in column.indices.to_pylist()]
    if types.is_float32(kind) or types.is_decimal(kind):
        # Through text, so that a 32-bit 0.665 does not become 0.6650000215.
        column = column.cast("string").cast("float64")
    elif types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        column = column.cast("float64", safe=False)
    elif types.is_duration(kind):
        ticks = column.cast("int64").cast("float64", safe=False)
        column = compute.divide(ticks, _PER_SECOND[kind.unit])
    elif types.is_timestamp(kind) and kind.tz:
        in_utc = column.cast(arrow.timestamp(kind.unit)).cast("string")
        column = compute.binary_join_element_wise(in_utc, "Z", "")
    else:
        try:
            column = column.cast("string")
        except (arrow.ArrowNotImplementedError, arrow.ArrowInvalid):  # bytes that are no text
            return [""] * len(column)
    return ["" if cell is None else cell for cell in column.to_pylist()]
