"""Job files as a user meets them, on a local disk, an S3 server and a cluster."""

import dataclasses
import datetime
import hashlib
import io
import json
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import distributed
import networkx as nx
import pyarrow.parquet as pq
import pytest

import midpath
from midpath._errors import MidpathError
from midpath.cli.main import run
from midpath.engine.loop import Loop
from midpath.jobs.job import filled
from midpath.jobs.output import JobOutput
from midpath.jobs.profile import applied, read_profile
from midpath.storage import lock
from midpath.storage.fs import filesystem_for

ROOT = Path(__file__).parents[2]
HARBOURS = ROOT / "examples" / "harbours.csv"
COMMAND = [sys.executable, "-m", "midpath", "run"]
JOB = """
output = "{output}"
checkpoint = "saved"
[graph]
path = "edges.csv"
vertices = "nodes.txt"
[[measures]]
measure = "betweenness"
file = "a.csv"
[[measures]]
measure = "betweenness"
file = "b.parquet"
method = "pairs"
epsilon = 0.05
"""


@dataclasses.dataclass
class Site:
    """A job file, its inputs and its output."""

    folder: Path
    output: str
    capsys: object

    @property
    def job(self):
        return self.folder / "job.toml"

    def edit(self, old, new, file="job.toml"):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new, 1))

    def run(self, *flags):
        status = run(["run", str(self.job), *flags])
        self.out, self.err = self.capsys.readouterr()
        return status

    def computed(self, *flags):
        assert self.run(*flags) == 0, self.err
        return [line.split()[1] for line in self.err.splitlines() if line.startswith("Computing")]

    def files(self):
        filesystem, root = filesystem_for(self.output)
        paths = [path for path in filesystem.find(root) if lock.LOCK not in path]
        return {path.removeprefix(f"{root}/"): filesystem.cat_file(path) for path in paths}

    def put(self, name, content):
        filesystem, root = filesystem_for(self.output)
        filesystem.rm_file(f"{root}/{name}") if content is None else filesystem.pipe_file(f"{root}/{name}", content)

    def manifest(self):
        """The manifest, once its checksums are seen to hold."""
        files = self.files()
        manifest = json.loads(files["manifest.json"])
        for result in manifest["results"]:
            assert hashlib.sha256(files[result["file"]]).hexdigest() == result["sha256"]
            assert len(files[result["file"]]) == result["bytes"]
        return manifest


def make_site(folder, output, capsys):
    (folder / "edges.csv").write_text(HARBOURS.read_text())
    (folder / "nodes.txt").write_text("node\nLone Rock\n")
    (folder / "job.toml").write_text(JOB.format(output=output))
    return Site(folder, output, capsys)


@pytest.fixture
def site(tmp_path, capsys):
    return make_site(tmp_path, str(tmp_path / "out" / "deep"), capsys)


@pytest.fixture(params=["local", "s3"])
def anywhere(request, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)
    root = request.getfixturevalue("s3") if request.param == "s3" else tmp_path
    return make_site(tmp_path, f"{root}/out", capsys)


def test_the_harbours_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MIDPATH_OUTPUT", str(tmp_path))
    assert run(["run", str(ROOT / "jobs" / "harbours.toml")]) == 0
    assert capsys.readouterr().err.count("15 nodes, 21 edges") == 1
    rows = [line.split(",") for line in HARBOURS.read_text().splitlines()[1:]]
    truth = nx.betweenness_centrality(nx.Graph((a, b, {"km": float(km)}) for a, b, km in rows), weight="km")
    sampled = pq.read_table(tmp_path / "harbours" / "sampled.parquet").to_pydict()
    assert dict(zip(sampled["node"], sampled["score"], strict=True)) == pytest.approx(truth, abs=0.02)
    manifest = Site(tmp_path, str(tmp_path / "harbours"), capsys).manifest()
    assert [result["file"] for result in manifest["results"]] == ["exact.csv", "sampled.parquet"]
    assert manifest["results"][1]["summary"]["seed"] == 1
    assert (manifest["graph"]["weight"], manifest["versions"]["midpath"]) == ("km", midpath.__version__)


def test_the_nightly_example_on_s3_and_a_cluster(s3, tmp_path, monkeypatch, capsys):
    edges = tmp_path / "edges.parquet"
    assert run(["generate", "powerlaw", str(edges), "--nodes", "3000", "--edges", "12000", "--seed", "1"]) == 0
    filesystem, bucket = filesystem_for(s3)
    filesystem.put_file(str(edges), f"{bucket}/edges/2026-02-28/part.parquet")
    for name, value in {"GRAPH": "edges/{date-1}", "OUTPUT": "scores", "CHECKPOINT": "saved"}.items():
        monkeypatch.setenv(f"MIDPATH_{name}", f"{s3}/{value}")
    monkeypatch.setenv("MIDPATH_CACHE", str(tmp_path / "cache"))
    command = ["run", str(ROOT / "jobs" / "nightly.toml"), "--date", "2026-03-01"]
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, memory_limit=0, **loopback) as cluster:
        monkeypatch.setenv("MIDPATH_SCHEDULER", cluster.scheduler_address)
        assert run([*command, "--dry-run"]) == 0
        assert f"2 on {cluster.scheduler_address}" in capsys.readouterr().out
        assert len(filesystem.find(bucket)) == 1
        assert run(command) == 0
        assert cluster.scheduler.n_tasks > 0
    site = Site(tmp_path, f"{s3}/scores/2026-03-01", capsys)
    table = pq.read_table(io.BytesIO(site.files()["betweenness.parquet"]))
    assert table.to_pydict() == midpath.betweenness(edges, epsilon=0.005, seed=1).to_arrow().to_pydict()
    assert not filesystem.find(f"{bucket}/saved")
    assert run(command) == 0  # A finished job needs no cluster.
    before = site.manifest()["inputs_hash"]
    assert run(["generate", "grid", str(edges), "--nodes", "25"]) == 0
    filesystem.put_file(str(edges), f"{bucket}/edges/2026-02-28/part.parquet")
    monkeypatch.delenv("MIDPATH_SCHEDULER")
    assert run([*command, "--threads", "1"]) == 0
    assert site.manifest()["inputs_hash"] != before


def test_only_what_changed_is_computed(anywhere, monkeypatch):
    site, both = anywhere, ["a.csv", "b.parquet"]
    assert site.computed() == both
    first = site.files()
    assert sorted(first) == [*both, "manifest.json"]
    with monkeypatch.context() as patch:
        patch.setattr("midpath.readers.edges.EdgeTable.__init__", None)
        (site.folder / "edges.csv").touch()
        assert site.computed("--threads", "1") == []
    assert site.files() == first
    site.edit("0.05", "0.04")
    assert site.computed() == ["b.parquet"]
    site.edit(",12", ",13", "edges.csv")
    assert site.computed() == both
    site.edit("Lone", "Lost", "nodes.txt")
    assert site.computed() == both
    site.put("a.csv", site.files()["a.csv"].replace(b"Lost", b"Lone"))
    assert site.computed() == ["a.csv"]
    site.put("b.parquet", None)
    assert site.computed() == ["b.parquet"]
    site.put("manifest.json", site.files()["manifest.json"][:99])
    assert site.computed() == both
    assert site.computed("--force") == both
    assert [result["file"] for result in site.manifest()["results"]] == both


def test_a_store_as_the_graph(site):
    site.edit('"edges.csv"\nvertices = "nodes.txt"', '"store"')
    for directed in (False, True):
        midpath.ingest(HARBOURS, site.folder / "store", directed=directed)
        assert len(site.computed()) == 2
        assert site.computed() == []
    site.edit('"store"', '"store"\ndirected = false')
    assert site.run("--dry-run") == 2
    assert "cannot change the store" in site.err


def interrupt(monkeypatch, owner, method, calls):
    original, left = getattr(owner, method), iter(range(calls))

    def interrupted(*arguments, **options):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return original(*arguments, **options)

    monkeypatch.setattr(owner, method, interrupted)


@pytest.mark.parametrize("changed", [False, True])
def test_an_interrupted_job_goes_on_unless_its_settings_changed(site, monkeypatch, changed):
    with monkeypatch.context() as patch:
        interrupt(patch, Loop, "run", 2)
        assert site.run("--log-format=json") == 1
    assert json.loads(site.err.splitlines()[-1])["message"] == "Interrupted."
    assert "manifest.json" not in site.files()
    if changed:
        site.edit("0.05", "0.04")
    assert site.computed() == ["b.parquet"]
    assert ("Resuming" in site.err) != changed
    assert not list((site.folder / "saved").iterdir())


def test_a_manifest_holds_while_its_files_are_replaced(anywhere, monkeypatch):
    anywhere.computed()
    anywhere.edit("Lone Rock", "Lone Rock\nFar Rock", "nodes.txt")
    with monkeypatch.context() as patch:
        interrupt(patch, JobOutput, "copy", 1)
        assert anywhere.run() == 1
    assert [result["summary"]["nodes"] for result in anywhere.manifest()["results"]] == [17, 17]
    assert anywhere.computed() == []
    assert [result["file"] for result in anywhere.manifest()["results"]] == ["a.csv", "b.parquet"]


def test_a_full_disk_loses_no_earlier_output(site):
    site.computed()
    before = site.files()
    site.edit("Lone", "Lost", "nodes.txt")
    limit = len(before["manifest.json"]) - 500  # The results fit.
    failed = subprocess.run(
        [*COMMAND, site.job],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert (failed.returncode, "Could not write" in failed.stderr) == (1, True), failed.stderr
    assert before.items() <= site.files().items()


def test_a_run_waits_for_another_and_goes_on_once_that_is_killed(anywhere):
    site, statuses = anywhere, []
    site.edit("epsilon = 0.05", "max_seconds = 600")
    # The first run must go on until it is killed, so its sampling never gives way to the exact method.
    code = "import midpath.storage.lock as f, midpath.engine.loop as e, midpath.cli.main as m; "
    code += "f.LEASE_SECONDS, e._EXACT_MULTIPLE = 0.2, float('inf'); m.main()"
    command = [sys.executable, "-c", code, "run", site.job, "--threads", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        try:
            assert any(line.startswith("Computing b.parquet") for line in first.stderr)
            site.edit("max_seconds = 600", "epsilon = 0.05")
            second = threading.Thread(target=lambda: statuses.append(site.run()), daemon=True)
            second.start()
            second.join(2)
            assert not statuses
        finally:
            first.kill()
    second.join(120)
    assert statuses == [0]
    assert "Waiting for another run" in site.err
    assert "Keeping a.csv" in site.err
    assert site.manifest()["results"][1]["settings"]["epsilon"] == 0.05


def test_writers_on_s3_take_turns(s3, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 2.0)
    moves = []

    def write():
        with lock.locked(f"{s3}/out"):
            moves.append("in")
            time.sleep(0.05)
            moves.append("out")

    threads = [threading.Thread(target=write) for _ in range(4)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert moves == ["in", "out"] * 4


def test_a_stalled_writer_learns_that_it_lost_the_lock(s3, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.2)
    stalled = lock._Lease(f"{s3}/out")
    stalled.acquire()
    with lock.locked(f"{s3}/out") as confirm:
        with pytest.raises(MidpathError, match="took over"):
            stalled.confirm()
        confirm()


def test_a_dry_run_prints_the_plan_and_leaves_nothing(site):
    before = set(site.folder.rglob("*"))
    assert site.run("--dry-run") == 0
    assert "columns from -> to" in site.out
    assert "compute     b.parquet: betweenness, epsilon 0.05, method pairs (new)" in site.out
    assert set(site.folder.rglob("*")) == before


@pytest.mark.parametrize("flags", [(), ("--dry-run",)])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("epsilon", "epsilom", "measure 2: Unknown key 'epsilom'. Did you mean 'epsilon'?"),
        ("checkpoint", "checkpoints", "Did you mean 'checkpoint'?"),
        ("epsilon = 0.05", "threads = 2", "It belongs at the top"),
        ("epsilon = 0.05", "directed = true", "It belongs under [graph]"),
        ("epsilon = 0.05", "max_seconds = -1", "measure 2: max_seconds must be a number above 0"),
        ('"betweenness"', '"betweeness"', "Did you mean 'betweenness'?"),
        ("a.csv", "B.parquet", "writes b.parquet too"),
        ("a.csv", "../a.csv", "plain name"),
        ('file = "a.csv"', "", "file is missing"),
        ("edges.csv", "${NO_SUCH_THING}", "NO_SUCH_THING is not set"),
        ("edges.csv", "{data}.csv", "{data} is no placeholder"),
        ("edges.csv", "absent.csv", "matches no file"),
        ("edges.csv", ".", "would spoil the input"),
        ("nodes.txt", "absent.txt", "matches no file"),
        ("[graph]", '[graph]\nweight = "kms"', "Did you mean 'km'?"),
        ("[graph]", "[graph", "not valid TOML"),
        ("[graph]", 'profile = "absent.yaml"\n[graph]', "Cannot read the profile"),
        ("[graph]", 'profile = "nodes.txt"\n[graph]', "holds no Dask settings"),
        ("out/deep", "job.toml/deep", "Cannot write"),
    ],
)
def test_a_bad_job_is_refused_before_any_work(site, old, new, message, flags):
    site.edit(old, new)
    assert site.run(*flags) == 2
    assert message in site.err
    assert not (site.folder / "out").exists()


@pytest.mark.parametrize(
    ("manifest", "message"),
    [({"format": "midpath-job", "format_version": 2}, "format version 2"), ({"name": "x"}, "not a Midpath job's")],
)
def test_a_newer_or_foreign_manifest_is_left_alone(site, manifest, message):
    Path(site.output).mkdir(parents=True)
    site.put("manifest.json", json.dumps(manifest).encode())
    assert site.run("--force") == 2
    assert message in site.err


def test_a_profile_adds_to_the_defaults_and_names_the_scheduler(site, closed_endpoint):
    address = closed_endpoint.replace("http", "tcp")
    profile = site.folder / "dask.yaml"
    profile.write_text(f"scheduler-address: {address}\ndistributed: {{comm: {{retry: {{count: 7, cont: 1}}}}}}")
    with applied(read_profile(str(profile)), on_cluster=True):
        assert dask.config.get("distributed.comm.retry.count") == 7
        assert dask.config.get("distributed.comm.retry.delay")
    site.edit("[graph]", 'profile = "dask.yaml"\nwait_seconds = 0.2\n[graph]')
    assert site.run("--dry-run") == 1
    assert f"No Dask scheduler answered at {address}" in site.err
    assert "Did you mean 'distributed.comm.retry.count'?" in site.err
    assert site.run("--threads", "1") == 0


def test_placeholders(monkeypatch):
    monkeypatch.setenv("PLACE", "s3://b/{date+1}")
    monkeypatch.setenv("EMPTY", "")
    text = "${PLACE} ${EMPTY:-x/{date}} {date-1:%Y/%m/%d}"
    assert filled(text, datetime.date(2024, 3, 1)) == "s3://b/2024-03-02 x/2024-03-01 2024/02/29"


def test_a_budget_that_ran_out_gives_status_3_each_time(site):
    site.edit("epsilon = 0.05", "epsilon = 0.001\nsamples = 500")
    assert [site.run(), site.run()] == [3, 3]
    assert "Nothing to do" in site.err
    assert "b.parquet: The --samples budget ran out" in site.err


def test_json_lines(site, capsys):
    assert site.run("--log-format", "json") == 0
    events = [json.loads(line)["event"] for line in site.err.splitlines()]
    assert events.count("round") == sum(result["summary"]["rounds"] for result in site.manifest()["results"])
    assert run(["betweenness", str(HARBOURS), "--method", "pairs", "--json", "--log-format=json"]) == 0
    out, err = capsys.readouterr()
    rounds = [line for line in map(json.loads, err.splitlines()) if line["event"] == "round"]
    assert [line["round"] for line in rounds] == list(range(1, json.loads(out)["rounds"] + 1))
    assert rounds[-1]["error"] == pytest.approx(json.loads(out)["achieved_epsilon"])
    assert site.run("--log-format", "json", "--no-such-flag") == 2
    assert json.loads(site.err).items() >= {"event": "error", "status": 2}.items()
