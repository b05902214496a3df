"""Parquet."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from ..schemas.plan.tables import File
from .decoding import Decoder
from .refusals import USED_COLUMNS, check_size, damaged, unusable
from .table import ARROW_TEXT, TEXT, RawTable, Wanted, check_rows, from_arrow, row_numbers, widen


def read_parquet(content: bytes, _: File, wanted: Wanted) -> RawTable:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        metadata, header = file.metadata, file.schema_arrow.names
        check_rows(metadata.num_rows)
        positions = wanted.positions(header)
        check_size(_decompressed_size(metadata, {header[at] for at in positions}), USED_COLUMNS)
        table = file.read(list(dict.fromkeys(header[at] for at in positions)))
        if table.num_columns and table.num_rows != metadata.num_rows:
            raise damaged(f"it declares {metadata.num_rows:,} rows and holds {table.num_rows:,}")
        # Columns that share a name are refused later, so it does not matter which of them is taken.
        arrays = {at: table[table.column_names.index(header[at])] for at in positions}
        decoder = Decoder()
        zoneless = _without_zones(file)
        columns = {}
        for at, array in arrays.items():
            column = from_arrow(header[at], _decoded(array, decoder))
            if column.numbers is not None and column.numbers.itemsize < 8:
                column = replace(column, numbers=widen(column.numbers))
            columns[at] = replace(column, zone_unknown=header[at] in zoneless)
    except pa.ArrowNotImplementedError:
        raise unusable(
            "uses a part of Parquet that cannot be read here, such as a column of 128-bit integers. Export it with "
            "the usual types and settings."
        ) from None
    except (pa.ArrowException, OSError, UnicodeError, OverflowError):
        raise damaged("it is not a whole Parquet file") from None
    table = RawTable(header, columns, row_numbers(metadata.num_rows), ("Read as Parquet",))
    cure = "Parquet's text must be UTF-8. Convert it, and export the file again."
    return decoder.check(table, wanted, cure)


def _decompressed_size(metadata: pq.FileMetaData, names: set[str]) -> int:
    # A list or a record is stored as several columns, whose paths begin with its name.
    paths = (column.path for column in metadata.schema)
    used = [at for at, path in enumerate(paths) if path in names or path.partition(".")[0] in names]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    return sum(group.column(at).total_uncompressed_size for group in groups for at in used)


def _without_zones(file: pq.ParquetFile) -> set[str]:
    """The columns of instants whose zone is lost. Parquet has no place for one: Arrow notes it beside the data."""
    noted = file.metadata.metadata or {}
    older_instants = {column.path for column in file.schema if column.physical_type == "INT96"}
    lost = set()
    for field in file.schema_arrow:
        if not pa.types.is_timestamp(field.type):
            continue
        if b"ARROW:schema" not in noted and (field.type.tz or field.name in older_instants):
            lost.add(field.name)
        # R has no date-time that is not an instant.
        if b"r" in noted and not field.type.tz:
            lost.add(field.name)
    return lost


def _decoded(array: pa.ChunkedArray, decoder: Decoder) -> pa.ChunkedArray:
    """Makes text of a column that is not valid UTF-8, or that does not say it is text. Any other stays as it is."""
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        if not _holds_text(array.type):
            raise
    else:
        if array.type not in (pa.binary(), pa.large_binary()):
            return array
    stored = array.cast(pa.large_binary())
    stored.validate(full=True)  # for any fault besides the encoding
    return pa.chunked_array([[decoder.text(value or b"") for value in stored.to_pylist()]], TEXT)


def _holds_text(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return _holds_text(kind.storage_type)
    if pa.types.is_dictionary(kind):
        return _holds_text(kind.value_type)
    return kind in ARROW_TEXT or any(_holds_text(kind.field(at).type) for at in range(kind.num_fields))
