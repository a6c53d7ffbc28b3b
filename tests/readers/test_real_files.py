import csv

import pytest

import midpath
from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.readers.nodes import read_nodes

NEEDS = {"openflights-routes.dat": {"source": 3, "target": 5}}
# Directed by their description, with nothing in the file to say so.
SILENT = ("CollegeMsg", "sx-math", "openflights", "cit-HepPh", "cnr-2000", "C-elegans", "email-Eu", "neo4j_csv")
SILENT += ("graphalytics", "parquet")


def listed(shared_data, folder):
    with (shared_data / "SOURCES.tsv").open() as stream:
        rows = [row for row in csv.DictReader(stream, delimiter="\t") if row["file"].startswith(folder)]
    present = {path for path in (shared_data / folder).rglob("*") if path.is_file()}
    assert {shared_data / row["file"] for row in rows} == present
    return rows


def size(path, row):
    if not row["distinct_arcs"]:
        return len(read_nodes(path, "nodes", ReadOptions()).ids)
    options = dict(NEEDS.get(path.name, {}))
    if options:
        with pytest.raises(InputError, match="source and target"):
            midpath.read_graph(path)
    if row["directed"] == "yes" and any(name in row["file"] for name in SILENT):
        options["directed"] = True
    if path.suffix == ".e":
        options["vertices"] = path.with_suffix(".v")
    graph = midpath.read_graph(path, **options)
    return graph.nodes, graph.edges, graph.directed


def published(row):
    if not row["distinct_arcs"]:
        return int(row["nodes"])
    directed = row["directed"] == "yes"
    return int(row["nodes"]), int(row["distinct_arcs" if directed else "distinct_undirected_edges"]), directed


@pytest.mark.parametrize("folder", ["formats", "graphs"])
def test_every_file_has_its_published_size(shared_data, folder):
    rows = [row for row in listed(shared_data, folder) if row["nodes"]]
    found = {row["file"]: size(shared_data / row["file"], row) for row in rows}
    assert found == {row["file"]: published(row) for row in rows}


def test_the_files_with_no_published_size(shared_data):
    cut_off, header = (shared_data / row["file"] for row in listed(shared_data, "formats") if not row["nodes"])
    with pytest.raises(InputError, match="cut off"):
        midpath.read_graph(cut_off)
    graph = midpath.read_graph(header.with_name("relationships_REL_*"), weight="weight:double")
    assert (graph.nodes, graph.edges) == (4, 3)
