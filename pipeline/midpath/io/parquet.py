"""A Parquet file as part of a table."""

from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from midpath.io.files import File, opened
from midpath.io.table import Layout, Rows

BATCH_ROWS = 1 << 20
BUFFER_BYTES = 8 << 20  # for each column; in an object store, also the size of a request


class ParquetPart:
    def __init__(self, file: File) -> None:
        self.file = file
        with opened(file, scattered=True) as stream:
            reader = pq.ParquetFile(stream)
            self._metadata, schema = reader.metadata, reader.schema_arrow
        numeric = [pa.types.is_integer(kind) or pa.types.is_floating(kind) for kind in schema.types]
        self.layout = Layout("Parquet", schema.names, named=True, numeric=numeric)

    def batches(self, wanted: Sequence[str]) -> Iterator[Rows]:
        with opened(self.file, scattered=True) as stream:
            # Reading ahead would hold the whole file in memory.
            reader = pq.ParquetFile(
                stream,
                metadata=self._metadata,
                pre_buffer=False,
                buffer_size=BUFFER_BYTES,
                page_checksum_verification=True,
            )
            done = 0
            for batch in reader.iter_batches(BATCH_ROWS, columns=list(wanted), use_threads=False):
                place = partial(self._place, done)
                done += len(batch)
                columns = {name: _plain(batch[name]) for name in wanted}
                yield Rows(columns, place, untyped=False, share=done / max(reader.metadata.num_rows, 1))

    def _place(self, before: int, index: int) -> str:
        return f"{self.file.name}, row {before + index + 1}"


def _plain(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column
