"""No output may replace an input or lie among its files, however the two are spelt."""

import re
import shlex
from pathlib import Path

import pytest

import midpath
from midpath.cli.main import run
from midpath.storage.fs import filesystem_for

EDGES = "source,target\n0,1\n1,2\n2,3\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in "edges/day=1", "links", "elsewhere", "odd[1]":
        Path(name).mkdir(parents=True)
    for name in "a.csv", "edges/day=1/e.csv", "elsewhere/real.csv", "odd[1]/e.csv":
        Path(name).write_text(EDGES)
    Path("nodes.csv").write_text("node\n1\n2\n")
    Path("states.csv").write_text("node,state\n0,1\n1,0\n2,0\n3,0\n")
    Path("changes.csv").write_text("op,source,target\nadd,0,3\n")
    Path("link.csv").symlink_to("a.csv")
    Path("hard.csv").hardlink_to("a.csv")
    Path("linked").symlink_to("edges")
    Path("links/e.csv").symlink_to("../elsewhere/real.csv")
    midpath.ingest("a.csv", "store")
    midpath.betweenness("a.csv", keep="state", epsilon=0.2).write("scores.parquet")
    Path("scores.html").symlink_to("scores.parquet")
    return tmp_path


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    "command",
    [
        "betweenness edges -o edges/day=1/e.csv",
        "betweenness edges/ -o edges/new.parquet",
        "betweenness edges -o linked/new.csv",
        "betweenness linked -o elsewhere/../edges/new.csv",
        "betweenness file://{here}/a.csv -o a.csv",
        "betweenness a.csv -o local://{here}/a.csv",
        "betweenness simplecache::file://{here}/a.csv -o a.csv",
        "betweenness ~/a.csv -o a.csv",
        "betweenness link.csv -o a.csv",
        "betweenness a.csv -o link.csv",
        "betweenness a.csv -o hard.csv",
        "betweenness links -o elsewhere/real.csv",
        "betweenness links/*.csv -o elsewhere/real.csv",
        "betweenness a*.csv -o a.csv",
        "betweenness a*.csv -o another.csv",
        "betweenness linked/**/*.csv -o edges/day=1/new.csv",
        "betweenness edges/day=* -o edges/day=1/new.parquet",
        "betweenness odd[1] -o odd[1]/new.csv",
        "betweenness store -o store/scores.csv",
        "betweenness edges --keep edges/state",
        "betweenness edges --checkpoint linked/saved",
        "betweenness edges --checkpoint edges",
        "betweenness a.csv --keep new --checkpoint new/saved",
        "betweenness a.csv --keep state -o state/scores.csv",
        "closeness a.csv --nodes nodes.csv -o file://{here}/nodes.csv",
        "harmonic a.csv --vertices nodes.csv -o ./nodes.csv",
        "percolation a.csv --states file://{here}/states.csv -o states.csv",
        "compare edges --nodes nodes.csv --pairs-output edges/pairs.csv",
        "compare a.csv --nodes nodes.csv -o new.csv --pairs-output file://{here}/new.csv",
        "update state changes.csv -o file://{here}/changes.csv",
        "update state --snapshot edges -o edges/new.csv",
        "update state --snapshot edges --checkpoint edges/saved",
        "update state changes.csv -o state/scores.csv",
        "ingest edges linked/store",
        "ingest edges/* edges/store",
        "ingest a.csv edges/store --vertices edges",
        "report scores.parquet -o scores.html",
    ],
)
def test_a_command_is_refused_and_writes_nothing(command, folder, capsys):
    before = contents()
    assert run(shlex.split(command.format(here=folder))) == 2
    assert re.search("would (spoil the input|be lost|lie inside)", capsys.readouterr().err)
    assert contents() == before


@pytest.mark.parametrize(
    "command",
    [
        "betweenness edges -o edges.csv",
        "betweenness edges -o edges/_scores.csv",
        "betweenness edges/* -o edges/_scores.csv",
        "betweenness edges --checkpoint edges/.saved",
        "betweenness edges/**/*.csv -o edges/scores.parquet",
        "betweenness a.csv --checkpoint . -o new.csv",
        "betweenness links -o elsewhere/new.csv",
        "ingest edges/*/*.csv edges/store",
        "ingest store store",
    ],
)
def test_an_output_that_no_reader_would_take_in_is_allowed(command):
    for _ in range(2):
        assert run(command.split()) == 0


@pytest.mark.parametrize(
    "command",
    [
        "betweenness s3a://{bucket}/h/e.csv -o s3://{bucket}/h/e.csv",
        "betweenness s3://{bucket}/h/ -o S3N://{bucket}/h/new.csv",
        "betweenness s3://{bucket}/h/*.csv -o s3a://{bucket}/h/new.csv",
        "betweenness s3://{bucket} --keep s3a://{bucket}/state",
        "ingest s3a://{bucket}/h s3://{bucket}/h/store",
    ],
)
def test_the_schemes_of_s3_name_one_storage(command, s3, capsys):
    filesystem, bucket = filesystem_for(s3)
    filesystem.pipe_file(f"{bucket}/h/e.csv", EDGES.encode())
    assert run(command.format(bucket=bucket).split()) == 2
    assert "would spoil the input" in capsys.readouterr().err
    assert filesystem.cat(filesystem.find(bucket)) == {f"{bucket}/h/e.csv": EDGES.encode()}


@pytest.mark.parametrize(
    "write",
    [
        lambda: midpath.betweenness("a.csv").write("link.csv"),
        lambda: midpath.closeness(midpath.read_graph(Path("edges"))).write("edges/new.csv"),
        lambda: midpath.harmonic(midpath.read_graph("store")).write_report("store/report.html"),
        lambda: midpath.compare("a.csv", nodes="nodes.csv").write_pairs("nodes.csv"),
        lambda: midpath.rank(midpath.read_graph("edges"), checkpoint="edges/saved"),
        lambda: midpath.ingest(midpath.read_graph("edges"), "edges/store"),
        lambda: midpath.DynamicBetweenness("edges", epsilon=0.2).save("edges/state"),
        lambda: midpath.DynamicBetweenness("a.csv", epsilon=0.2).update("changes.csv").write("changes.csv"),
        lambda: midpath.DynamicBetweenness("a.csv", epsilon=0.2).update("changes.csv").write("a.csv"),
        lambda: midpath.DynamicBetweenness.open("state").result.write("state/scores.csv"),
    ],
)
def test_a_python_function_is_refused_and_writes_nothing(write):
    before = contents()
    with pytest.raises(midpath.InputError, match="would spoil the input"):
        write()
    assert contents() == before


def test_a_result_remembers_its_input_in_another_working_folder(monkeypatch):
    result = midpath.betweenness("a.csv")
    monkeypatch.chdir("elsewhere")
    result.write("a.csv")
    with pytest.raises(midpath.InputError, match="would be lost"):
        result.write("../a.csv")


@pytest.mark.parametrize(
    ("graph", "top", "step"),
    [
        ("a*.csv", 'output = "."', 'file = "again.csv"'),
        ("file://{here}/edges", 'output = "linked/out"', 'file = "new.csv"'),
        ("links", 'output = "elsewhere"', 'file = "real.csv"'),
        ("edges/*", 'output = "out"\ncheckpoint = "edges/saved"', 'file = "new.csv"'),
        ("edges", 'output = "out"', 'file = "new.csv"\nkeep = "linked/state"'),
    ],
)
@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_a_job_is_refused_and_writes_nothing(graph, top, step, flags, folder, capsys):
    path = graph.format(here=folder)
    Path("job.toml").write_text(f'{top}\n[graph]\npath = "{path}"\n[[measures]]\nmeasure = "betweenness"\n{step}\n')
    before = contents()
    assert run(["run", "job.toml", *flags]) == 2
    assert "would spoil the input" in capsys.readouterr().err
    assert contents() == before
