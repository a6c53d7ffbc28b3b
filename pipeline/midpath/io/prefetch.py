"""Small remote files are fetched whole, several at a time, so that they do not cost a round trip each."""

import io
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

from midpath.io.files import File
from midpath.io.remote import CONNECTIONS, is_object_store, storage_errors

SMALL_BYTES = 8 << 20


def fetched(file: File) -> File:
    """The file, held in memory if it is small and in an object store."""
    if not _is_worth_fetching(file):
        return file
    with storage_errors(file.name):
        # With a range, s3fs does not ask for the size first.
        content = file.filesystem.cat_file(file.path, start=0)
    return file._replace(fetched=partial(io.BytesIO, content))


def fetched_ahead(files: Sequence[File]) -> Iterator[File]:
    """The files in order, with at most `CONNECTIONS` of them on their way."""
    if not any(map(_is_worth_fetching, files)):
        yield from files
        return
    pool = ThreadPoolExecutor(CONNECTIONS, "midpath-fetch")
    pending: deque[Future[File]] = deque()
    try:
        for file in files:
            pending.append(pool.submit(fetched, file))
            if len(pending) == CONNECTIONS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _is_worth_fetching(file: File) -> bool:
    return 0 < file.size <= SMALL_BYTES and not file.fetched and is_object_store(file.filesystem)
