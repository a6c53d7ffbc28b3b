"""Hashes of Midpath's own source code. They tell apart two installations that have the same version number."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable


def source_hash(subpackage: str = "") -> str:
    """The SHA-256 of the modules that are now on disk, in the whole package or in one of its subpackages."""
    root = files("midpath") / subpackage if subpackage else files("midpath")
    return hashlib.sha256(b"\0".join(_names_and_contents(root))).hexdigest()


def _names_and_contents(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py") and entry.name.removesuffix(".py").isidentifier():
            yield entry.name.encode()
            yield entry.read_bytes().replace(b"\r\n", b"\n")
        elif entry.name.isidentifier() and (entry / "__init__.py").is_file():
            yield entry.name.encode()
            yield from _names_and_contents(entry)


# The code that this process runs. It differs from `source_hash()` once Midpath has been upgraded under the process.
LOADED_SOURCES = source_hash()
