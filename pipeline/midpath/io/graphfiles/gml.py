"""GML: nested lists of keys and values. Nodes need no labels, and edges may repeat."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io.declared import Input
from midpath.io.files import File
from midpath.io.graphfiles.document import Document, Edge
from midpath.io.text import warned_blocks

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w+;")


class _List(NamedTuple):
    path: tuple[str, ...]  # its key, after those of the lists around it
    line: int
    plain: dict[str, str]  # its values that are no lists


def read_gml(file: File, options: ReadOptions) -> Input:
    document = Document(file, "GML")
    text = b"".join(block.text for block in warned_blocks(file, options.encoding)).decode()
    graphs, edges = [], []
    for found in _lists(text, document):
        if found.path == ("graph",):
            graphs.append(found)
        elif found.path == ("graph", "node"):
            document.add_node(found.line, found.plain.get("id", ""), found.plain.get("label", ""))
        elif found.path == ("graph", "edge"):
            edges.append(found)
    if len(graphs) != 1:
        raise InputError(f"{file.name} holds {len(graphs)} lists like 'graph [ ... ]'. A GML file needs exactly one.")
    default = graphs[0].plain.get("directed", "0")
    for _, line, plain in edges:
        source, target = plain.pop("source", ""), plain.pop("target", "")
        directed = plain.pop("directed", default) == "1"
        plain.pop("id", None)
        document.edges.append(Edge(line, source, target, directed, plain))
    return document.finish(options, directed=default == "1")


def _lists(text: str, document: Document) -> Iterator[_List]:
    """Each list, as it closes."""
    lists, key = [_List((), 1, {})], ""
    for line, token in _tokens(text, document):
        if key and token == "[":
            lists.append(_List((*lists[-1].path[:2], key), line, {}))
            key = ""
        elif key and token != "]":
            lists[-1].plain[key] = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            key = ""
        elif not key and token == "]" and len(lists) > 1:
            yield lists.pop()
        elif not key and (token[0].isalpha() or token[0] == "_"):
            key = token.lower() if token.lower() in ("graph", "node", "edge") else token
        else:
            wanted = f"a value for {key!r}" if key else "a GML key"
            raise InputError(f"{document.place(line)}: {token[:80]!r} stands where {wanted} should. Correct the file.")
    if len(lists) > 1:
        raise InputError(f"{document.place(lists[-1].line)}: this '[' is never closed. The file may be cut off.")


def _tokens(text: str, document: Document) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == '"' and token.count('"') == 1:
            raise InputError(f"{document.place(line)}: this quote is never closed. The file may be cut off.")
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")
