"""All access to input files: finding them, opening them, unpacking them and decoding their text."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

import fsspec
import pyarrow as pa

from midpath._errors import InputError

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 1 << 20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = {
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"[^\0]\0[^\0]\0": "utf-16-le",
    rb"\0[^\0]\0[^\0]": "utf-16-be",
}
_READ_FAILURES = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


class File(NamedTuple):
    filesystem: fsspec.AbstractFileSystem
    path: str
    name: str  # what messages call it
    size: int


class Block(NamedTuple):
    """Whole lines in UTF-8, each ended by a line feed."""

    text: bytes
    line: int  # the number of the first, from 1
    share: float  # how much of the file has been read
    guessed: bool  # whether Windows-1252 was assumed


def locate(source: str) -> list[File]:
    """The data files that a path, a folder, a glob or a URL stands for, in order of name."""
    try:
        filesystem, path = fsspec.core.url_to_fs(source)
    except (ValueError, ImportError) as error:
        raise InputError(f"Cannot open {source}: {error}") from None
    with _reading(source):
        roots = _matches(filesystem, path) if source else []
        if not roots:
            raise InputError(f"{source!r} matches no file or folder. Check the path.")
        sizes = dict(found for root in roots for found in _walk(filesystem, root))
    if not sizes:
        raise InputError(f"{source} holds no data files. Names that begin with '.' or '_' are skipped.")
    return [
        File(filesystem, found, _shown(filesystem, found, path, source), size) for found, size in sorted(sizes.items())
    ]


def _matches(filesystem: fsspec.AbstractFileSystem, path: str) -> list[str]:
    """The path itself, or what it matches as a glob, less hidden names that it does not spell out."""
    if filesystem.exists(path):
        return [path]
    spelt = set(path.split("/"))
    return [match for match in filesystem.glob(path) if not any(map(_is_hidden, set(match.split("/")) - spelt))]


def _walk(filesystem: fsspec.AbstractFileSystem, path: str) -> Iterator[tuple[str, int]]:
    entries = [filesystem.info(path)]
    while entries:
        entry = entries.pop()
        if entry.get("islink"):
            entry = filesystem.info(entry["name"])
        if entry["type"] == "file":
            yield entry["name"], entry["size"]
        elif entry["type"] == "directory":
            inside = filesystem.ls(entry["name"], detail=True)
            entries += [e for e in inside if not _is_hidden(_base(e["name"])) and e["name"] != entry["name"]]
        else:
            raise InputError(f"{entry['name']} is a pipe or a device. Save its contents to a file first.")


def _base(path: str) -> str:
    return PurePosixPath(path).name


def _is_hidden(name: str) -> bool:
    """Whether this is a marker, a checksum or the like. `_day=1` is a partition."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("_$folder$")


def _shown(filesystem: fsspec.AbstractFileSystem, found: str, path: str, source: str) -> str:
    """The name of a file, spelt as the user spelt its source."""
    if found == path:
        return source
    if found.startswith(path + "/"):
        return source.rstrip("/") + found.removeprefix(path)
    if "://" in source:
        return str(filesystem.unstrip_protocol(found))
    return found if PurePosixPath(source).is_absolute() else os.path.relpath(found)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _READ_FAILURES as error:
        if isinstance(error, MemoryError):
            raise
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {name}: {error.strerror}.") from None
        reason = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{name} is cut off or damaged ({reason}). Fetch or write it again.") from None


@contextmanager
def opened(file: File) -> Iterator[IO[bytes]]:
    """The file as it is stored. A failure to read or unpack it becomes an `InputError`."""
    with _reading(file.name), file.filesystem.open(file.path, "rb") as stream:
        yield stream


def first_bytes(file: File) -> bytes:
    with opened(file) as stream:
        return stream.read(16)


def _unpacked(stored: IO[bytes], name: str, stack: ExitStack) -> Any:
    """A stream of the file's contents. Compression is told by the first bytes, never by the name."""
    magic = stored.read(10)
    stored.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return stack.enter_context(gzip.GzipFile(fileobj=stored))
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", magic):
        return stack.enter_context(bz2.BZ2File(stored))
    if magic.startswith(b"\xfd7zXZ\0"):
        return stack.enter_context(lzma.LZMAFile(stored))
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        return stack.enter_context(pa.CompressedInputStream(stored, "zstd"))
    if magic.startswith(b"PK\x03\x04"):
        return stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(stored)), name))
    return stored


def _only_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    members = [m for m in archive.namelist() if not m.endswith("/") and not _is_hidden(_base(m))]
    if {"[Content_Types].xml", "mimetype"} & set(members):
        raise InputError(f"{name} is a spreadsheet or a document. Save it as CSV.")
    if len(members) != 1:
        listed = ", ".join(members[:5])
        raise InputError(f"{name} holds {len(members)} files ({listed}). Unpack it and name the one to read.")
    try:
        return archive.open(members[0])
    except RuntimeError:
        raise InputError(f"{name} is encrypted or packed in an unusual way. Unpack it first.") from None


class _Decoder:
    """Turns a file's bytes into UTF-8, piece by piece. Plain ASCII passes through untouched."""

    def __init__(self, name: str, start: bytes, encoding: str | None) -> None:
        marked = next((found for mark, found in _WIDE_ENCODINGS.items() if re.match(mark, start)), None)
        self.name = name
        self.encoding = encoding or marked or "utf-8"
        self.settled = bool(encoding or marked)
        self.guessed = False
        try:
            "".encode(self.encoding)
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown. Try utf-8, utf-16 or cp1252.") from None
        self.codec = codecs.getincrementaldecoder(self.encoding)()

    def decode(self, piece: bytes, line: int) -> bytes:
        """The next piece, which begins on `line`. An empty one ends the file."""
        held = self.codec.getstate()[0]
        if self.encoding == "utf-8" and not held and piece.isascii():
            return piece
        try:
            text = self.codec.decode(piece, final=not piece)
        except UnicodeError as error:
            before = (held + piece)[: getattr(error, "start", 0)]
            if self.settled or not before.isascii():
                line += len((before + b".").splitlines()) - 1
                raise InputError(
                    f"{self.name}, line {line}: the text is not valid {self.encoding}. "
                    "Name its encoding with --encoding, or save it as UTF-8."
                ) from None
            self.encoding, self.settled, self.guessed = "cp1252", True, True
            self.codec = codecs.getincrementaldecoder(self.encoding)()
            return self.decode(held + piece, line)
        self.settled |= not text.isascii()
        # Files that were joined end to end have byte-order marks in the middle too.
        return text.replace("\ufeff", "").encode()


def text_blocks(file: File, encoding: str | None, size: int) -> Iterator[Block]:
    """The file's text in blocks of about `size` bytes, whatever its compression, encoding and line ends."""
    with opened(file) as stored, ExitStack() as stack:
        stream = _unpacked(stored, file.name, stack)
        piece = stream.read(size)
        decoder = _Decoder(file.name, piece, encoding)
        line, rest = 1, b""
        while True:
            text, rest = _whole_lines(rest + decoder.decode(piece, line), last=not piece)
            if b"\0" in text or b"\0" in rest:
                line += text.partition(b"\0")[0].count(b"\n")
                raise InputError(
                    f"{file.name}, line {line}: a zero byte: the file is damaged, or not text. "
                    "Give an edge list as CSV or Parquet."
                )
            if text:
                yield Block(text, line, stored.tell() / max(file.size, 1), decoder.guessed)
                line += text.count(b"\n")
            if len(rest) > MAX_LINE_BYTES:
                raise InputError(f"{file.name}, line {line}: longer than 1 MiB. Put one row on each line.")
            if not piece:
                return
            piece = stream.read(size)


def _whole_lines(text: bytes, *, last: bool) -> tuple[bytes, bytes]:
    """The finished lines, with line feeds for ends, and what is left over."""
    if last:
        text = text.removesuffix(b"\x1a")  # the end-of-file mark of DOS
        text += b"\n" if text else b""
    # A carriage return at the very end may be half of a line end.
    end = text.rfind(b"\n") + 1
    end = max(end, text.rfind(b"\r", end, -1) + 1)
    lines = text[:end]
    if b"\r" in lines:
        lines = lines.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return lines, text[end:]
