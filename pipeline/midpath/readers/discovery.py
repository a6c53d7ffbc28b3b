"""Which files a path, a folder, a glob or a URL stands for."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from fsspec.utils import glob_translate

from midpath import _events
from midpath._errors import InputError
from midpath.storage.fs import is_hidden, is_object_store, is_skipped, redacted

# The names that mark a folder whose files cannot simply all be read, each with the reason to give the user.
_DEAD_FILES = "whose folder keeps deleted and replaced rows. Export its current rows as plain Parquet"
_MARKERS = {
    "_delta_log": f"is a Delta Lake table, {_DEAD_FILES}",
    ".hoodie": f"is a Hudi table, {_DEAD_FILES}",
    "metadata/*.metadata.json": f"is an Iceberg table, {_DEAD_FILES}",
    "_spark_metadata": "is a Spark stream's output, whose folder may keep failed batches. Export it as plain Parquet",
    "_temporary": "is an unfinished output: it has _temporary and no _SUCCESS. Let its job finish, or run it again",
}
_MARKER = re.compile("/(" + "|".join(re.escape(name).replace(r"\*", "[^/]*") for name in _MARKERS) + ")(?:/|$)")


def list_files(filesystem: Any, path: str, source: str) -> tuple[str, dict[str, int]]:
    """The folder that was searched, and the size of each data file found. `source` is the user's spelling."""
    entry = _entry(filesystem, path) if source else None
    if entry and entry["type"] == "file" and (entry["size"] or not is_object_store(filesystem)):
        return path, {path: entry["size"]}
    globbed = not entry and bool(re.search(r"[*?[]", path))
    if globbed:
        root, sizes = _glob(filesystem, path)
    elif is_object_store(filesystem):
        root, sizes = path, _objects(filesystem, path)
    else:
        root, sizes = path, dict(_walk(filesystem, path)) if entry else {}
    if not sizes and not entry:
        raise InputError(f"{redacted(source)!r} matches no file or folder. Check the path.")
    for folder, marker in sorted({*_markers_in(sizes, root), *_markers_around(filesystem, root, globbed)}):
        fault = f"{display_name(filesystem, folder, path, source)} {_MARKERS[marker]}"
        if not globbed:
            raise InputError(f"{fault}. To read the files as they are, name them with a glob.")
        _events.warn(f"{fault}. The files that the glob matches were read as they are.")
    data = {name: size for name, size in sizes.items() if not is_skipped(name, path)}
    if not data:
        raise InputError(f"{redacted(source)} holds no data files. Names that begin with '.' or '_' are skipped.")
    return root, data


def display_name(filesystem: Any, found: str, path: str, source: str) -> str:
    """The name of a file, spelt as the user spelt its source."""
    if found == path:
        return redacted(source)
    if found.startswith(path + "/"):
        return redacted(source).rstrip("/") + found.removeprefix(path)
    if "://" in source:
        return redacted(filesystem.unstrip_protocol(found))
    return found if source.startswith(("/", "~")) else os.path.relpath(found)


def _entry(filesystem: Any, path: str) -> dict[str, Any] | None:
    try:
        return dict(filesystem.info(path))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except PermissionError:
        if is_object_store(filesystem):
            return None  # The listing that follows may still be allowed. If it is not, its error says why.
        raise


def _glob(filesystem: Any, pattern: str) -> tuple[str, dict[str, int]]:
    root, _, stem = re.split(r"[*?[]", pattern)[0].rpartition("/")
    if is_object_store(filesystem):
        if not root:
            raise InputError(f"A glob cannot match buckets, as {pattern} would. Name one bucket.")
        itself, below = re.compile(glob_translate(pattern)), re.compile(glob_translate(pattern + "/**"))
        sizes = _objects(filesystem, root, prefix=stem)
        matched = {name: size for name, size in sizes.items() if itself.match(name) or below.match(name)}
        return root, matched and matched | {name: 0 for name in sizes if name.endswith("/_SUCCESS")}
    matches = [match for match in filesystem.glob(pattern) if not is_skipped(match, pattern)]
    return root, {name: size for match in matches for name, size in _walk(filesystem, match)}


def _objects(filesystem: Any, folder: str, prefix: str = "") -> dict[str, int]:
    """One flat listing, which takes a request per thousand objects however many folders they are in."""
    found = filesystem.find(folder, detail=True, prefix=prefix)
    return {name: entry["size"] for name, entry in found.items() if entry["type"] == "file" and name[-1] != "/"}


def _walk(filesystem: Any, path: str) -> Iterator[tuple[str, int]]:
    """The files below `path`. A hidden folder is listed like an empty file, and not entered."""
    entries = [filesystem.info(path)]
    while entries:
        entry = entries.pop()
        if entry["name"] != path and is_hidden(entry["name"].rstrip("/").rpartition("/")[2]):
            yield entry["name"].rstrip("/"), 0
            continue
        if entry.get("islink"):
            entry = filesystem.info(entry["name"])
        if entry["type"] == "file":
            yield entry["name"], entry["size"]
        elif entry["type"] == "directory":
            entries += [e for e in filesystem.ls(entry["name"], detail=True) if e["name"] != entry["name"]]
        else:
            raise InputError(f"{entry['name']} is a pipe or a device. Save its contents to a file first.")


def _markers_in(names: Iterable[str], root: str) -> list[tuple[str, str]]:
    """The marked folders at or below `root`, each with its marker."""
    present = set(names)
    matches = filter(None, (_MARKER.search(name, len(root)) for name in present))
    found = {(match.string[: match.start()], re.sub("/.*", "/*.metadata.json", match[1])) for match in matches}
    return sorted(item for item in found if item[1] != "_temporary" or f"{item[0]}/_SUCCESS" not in present)


def _markers_around(filesystem: Any, root: str, globbed: bool) -> list[tuple[str, str]]:
    """The markers of the enclosing table, when a glob or a folder (`day=1`, Iceberg's `data`) names only a part."""
    table = re.sub(r"(/data)?(/[^/=]+=[^/]*)*$", "", root, count=1)
    if table == root and not globbed:
        return []
    with suppress(OSError):  # Access may be granted to the part alone.
        names = [name.rstrip("/") for name in filesystem.ls(table or "/", detail=False)]
        if f"{table}/metadata" in names:
            names += filesystem.ls(f"{table}/metadata", detail=False)
        return _markers_in(names, table)
    return []
