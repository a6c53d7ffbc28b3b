"""GraphML, through the standard library's streaming XML parser. Nested graphs are flattened."""

from xml.parsers import expat

from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.io import files
from midpath.io.declared import Input
from midpath.io.files import File
from midpath.io.graphfiles.document import Document, Edge


def read_graphml(file: File, options: ReadOptions) -> Input:
    document = Document(file, "GraphML")
    handler = _Handler(document, options.encoding)
    try:
        with files.contents(file) as stream:
            while piece := stream.read(files.BLOCK_BYTES):
                handler.parser.Parse(piece, False)
        handler.parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(
            f"{document.place(error.lineno)}: broken XML ({expat.ErrorString(error.code)}). "
            "If the file is cut off, fetch it again; if it is not in the encoding it declares, pass --encoding."
        ) from None
    except InputError:
        raise
    except (LookupError, ValueError) as error:
        raise InputError(f"Cannot decode {file.name} ({error}). Save it as UTF-8.") from None
    if handler.directed is None:
        raise InputError(f"{file.name} has no <graph> element. Export it again as GraphML.")
    return document.finish(options, directed=handler.directed)


class _Handler:
    def __init__(self, document: Document, encoding: str | None) -> None:
        self.document = document
        self.directed: bool | None = None  # the default of the outermost graph
        self.edge_keys: dict[str, str] = {}  # the name of each attribute that edges may have
        self.defaults: dict[str, str] = {}
        self.open: list[tuple[str, dict[str, str]]] = [("", {})]
        self.text: list[str] = []
        self.parser = expat.ParserCreate(encoding)
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self.text.append
        self.parser.EntityDeclHandler = lambda *_: self._refuse("XML entities are not expanded. Spell them out.")

    def _refuse(self, message: str) -> None:
        raise InputError(f"{self.document.place(self.parser.CurrentLineNumber)}: {message}")

    def _start(self, name: str, given: dict[str, str]) -> None:
        tag, line = name.rpartition(":")[2], self.parser.CurrentLineNumber
        parent, inherited = self.open[-1]
        if tag == "key" and given.get("for", "all") in ("edge", "all") and "id" in given:
            self.edge_keys[given["id"]] = given.get("attr.name", given["id"])
        elif tag == "graph" and parent == "graphml":
            if self.directed is not None:
                self._refuse("a second graph begins. Put each graph in a file of its own.")
            self.directed = given.get("edgedefault") == "directed"
        elif tag == "node" and parent == "graph":
            self.document.add_node(line, given.get("id", ""))
        elif tag == "edge" and parent == "graph":
            default = inherited.get("edgedefault") == "directed"
            directed = given["directed"].lower() in ("true", "1") if "directed" in given else default
            source, target = given.get("source", ""), given.get("target", "")
            self.document.edges.append(Edge(line, source, target, directed, dict(self.defaults)))
        elif tag == "hyperedge":
            self._refuse("a hyperedge has no single source and target. Replace it by edges.")
        self.open.append((tag, given))
        self.text.clear()

    def _end(self, name: str) -> None:
        tag, given = self.open.pop()
        parent, inherited = self.open[-1]
        if tag == "default" and parent == "key" and inherited.get("id") in self.edge_keys:
            self.defaults[self.edge_keys[inherited["id"]]] = "".join(self.text).strip()
        elif tag == "data" and parent == "edge" and self.open[-2][0] == "graph":
            key = given.get("key", "")
            self.document.edges[-1].attributes[self.edge_keys.get(key, key)] = "".join(self.text).strip()
