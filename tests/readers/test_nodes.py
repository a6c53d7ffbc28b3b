import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import midpath
from midpath._errors import InputError
from midpath._options import ReadOptions
from midpath.readers.nodes import locate_nodes, read_nodes


def read(source, **more):
    return read_nodes(source, "nodes", ReadOptions(), **more)


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("", []),
        ("id\n", []),
        ("7\n", [7]),
        ("# chosen\n3\n\n1\n3", [3, 1, 3]),
        ("person\n3\n1\n", [3, 1]),
        ("Node ID\n3\n1\n", [3, 1]),
        ("ann\nbartholomew\ncy\n", ["ann", "bartholomew", "cy"]),
        ("New York\nLos Angeles\n", ["New York", "Los Angeles"]),
        ("name\nSmith, J\nNg\n", ["Smith, J", "Ng"]),
        ("Label,Id\nx,a\ny,b\n", ["a", "b"]),
        ("name,personId:ID(Person)\nx,1\n", [1]),
        ("3 0.5\n1 0.2\n", [3, 1]),
        (",city\n0,Rome\n1,Oslo\n", ["Rome", "Oslo"]),
    ],
)
def test_lists_in_files(written, text, ids):
    assert read(written(text)).ids.to_pylist() == ids


@pytest.mark.parametrize(
    "make", [list, iter, np.array, pd.Series, pd.Index, pl.Series, pa.array, lambda ids: pd.DataFrame({"node": ids})]
)
@pytest.mark.parametrize("ids", [[3, 1], ["3", "01"]])
def test_lists_in_python(make, ids):
    assert read(make(ids)).ids.to_pylist() == ids


def test_tables_with_values(written):
    data = {"age": [30, 40], "state": [0.5, 1], "id": ["a", "b"]}
    sources = [written("a 0.5\nb 1\n"), written("who;p\na;0,5\nb;1\n", "b"), pl.DataFrame(data), {"a": 0.5, "b": 1}]
    for source in [*sources, pd.Series(sources[-1])]:
        table = read(source, with_values=True)
        assert (table.ids.to_pylist(), table.values.tolist()) == (["a", "b"], [0.5, 1])
    assert read(pa.table(data), with_values=True, columns=(3, "age")).values.tolist() == [30, 40]
    with pytest.raises(InputError, match=r"line 2.*finite"):
        read(written("id,state\n1,NaN\n"), with_values=True)
    with pytest.raises(InputError, match="state_columns"):
        read(written("id,a,b\n1,2,3\n"), with_values=True, columns_option="state_columns")


@pytest.mark.parametrize(
    ("text", "ids", "values"),
    [
        ("state,harbour\n1,Alder Quay\n0.5,B\n", ["Alder Quay", "B"], [1, 0.5]),
        ("State,harbour\ntrue,Alder Quay\nfalse,B\n", ["Alder Quay", "B"], [1, 0]),
        ("value,person\nFALSE,7\nTRUE,8\n", [7, 8], [0, 1]),
        ("state,infected\nOhio,1\nUtah,0.5\n", ["Ohio", "Utah"], [1, 0.5]),
        ("state,infected\nOhio,true\nUtah,false\n", ["Ohio", "Utah"], [1, 0]),
    ],
)
def test_the_values_may_come_first(written, text, ids, values):
    path = written(text)
    for source in path, pd.read_csv(path):
        table = read(source, with_values=True)
        assert (table.ids.to_pylist(), table.values.tolist()) == (ids, values)


@pytest.mark.parametrize("cell", ["NaN", "NA", "high"])
def test_a_bad_value_in_the_first_column_is_blamed(written, cell):
    with pytest.raises(InputError, match=r"line 2.*column 'state'"):
        read(written(f"state,harbour\n{cell},A\n0.5,B\n"), with_values=True)


def test_a_table_of_states_serves_as_a_list(written):
    assert read(written("state,harbour\n1,Alder Quay\n0.5,B\n")).ids.to_pylist() == ["Alder Quay", "B"]
    assert read(written("value\n3\n1\n", "b")).ids.to_pylist() == [3, 1]


def test_bad_lists_are_refused(written):
    for source, message in [(7, "sequence"), ([1, "a"], "all integers"), (written("1,2,3\n"), "line of its own")]:
        with pytest.raises(InputError, match=message):
            read(source)


@pytest.mark.parametrize(
    ("own", "asked", "unknown"),
    [
        (np.array([7, 8, 9], np.int8), [9, 300, 7, 9], [300]),
        ([7, 8, 9], ["9", "07", "x", "7", "9"], ["07", "x"]),
        (["7", "x", "9"], [9, 8, 7, 9], [8]),
    ],
)
def test_ids_are_found_across_types(own, asked, unknown):
    graph = midpath.read_graph(pa.table({"source": own[:2], "target": own[1:]}))
    found = locate_nodes(graph, pa.array(asked))
    assert [str(graph.ids[number]) for number in found.numbers] == ["9", "7", "9"]
    assert found.unknown.to_pylist() == unknown
    assert found.known.tolist() == [node not in unknown for node in asked]
    assert len(locate_nodes(graph, read([]).ids).numbers) == 0


def test_vertices_add_isolated_nodes(written):
    for edges in (written("1 2\n", "g.e"), written("p tw 2 1\n1 2\n", "g.gr")):
        for vertices in (written("1\n2\n5\n", "g.v"), np.array([5, 1])):
            assert sorted(midpath.read_graph(edges, vertices=vertices).ids.to_pylist()) == [1, 2, 5]
