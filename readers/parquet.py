"""Parquet."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from ..schemas.plan import File
from .compression import check_size
from .table import Column, Table, Wanted, check_rows, damaged, from_arrow, numbered, widen


def read_parquet(content: bytes, _: File, wanted: Wanted) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        metadata, header = file.metadata, file.schema_arrow.names
        check_rows(metadata.num_rows)
        groups = (metadata.row_group(number) for number in range(metadata.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), ", once decompressed,")
        positions = wanted.positions(header)
        table = file.read(list(dict.fromkeys(header[at] for at in positions)))
        table.validate(full=True)
        if table.num_columns and table.num_rows != metadata.num_rows:
            raise damaged(f"it declares {metadata.num_rows:,} rows and holds {table.num_rows:,}")
        # Columns that share a name are refused later, so it does not matter which of them is taken.
        columns = {at: _column(header[at], table[table.column_names.index(header[at])]) for at in positions}
    except (pa.ArrowException, OSError, UnicodeError, OverflowError):
        raise damaged("it is not a whole Parquet file") from None
    return Table(header, columns, numbered(metadata.num_rows), ("Read as Parquet",))


def _column(name: str, array: pa.ChunkedArray) -> Column:
    column = from_arrow(name, array)
    if column.numbers is None or column.numbers.itemsize == 8:
        return column
    return replace(column, numbers=widen(column.numbers))
