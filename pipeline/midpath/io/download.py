"""A file from a web server, which may not tell its size or serve it in ranges."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any


def download(filesystem: Any, url: str) -> tuple[int, Callable[[], IO[bytes]]]:
    """The file's size, and a function that opens a temporary copy, which lasts as long as the function."""
    folder = tempfile.mkdtemp(prefix="midpath-")
    copy = Path(folder, "download")
    opener = partial(_open, copy)
    weakref.finalize(opener, shutil.rmtree, folder, ignore_errors=True)
    filesystem.get_file(url, str(copy), chunk_size=1 << 20)
    return copy.stat().st_size, opener


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")
