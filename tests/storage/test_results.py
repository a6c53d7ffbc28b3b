import csv
import json

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from midpath._errors import InputError
from midpath.storage.results import check_result_path, write_result

SUMMARY = {"measure": "betweenness", "epsilon": None, "seconds": {"load": 0.25}}


def csv_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("place", ["{}/scores.PARQUET", "memory://results/scores.parquet"])
def test_parquet_keeps_the_table_and_the_summary(tmp_path, place):
    table = pa.table({"node": pa.array([2**64 - 1, 0], pa.uint64()), "lower": [0.1, None]})
    write_result(table, SUMMARY, place.format(tmp_path))
    with fsspec.open(place.format(tmp_path)) as file:
        written = pq.read_table(file)
    assert written.equals(table)
    assert json.loads(written.schema.metadata[b"midpath"]) == {**SUMMARY, "format_version": 1}


def test_csv_floats_read_back_exactly(tmp_path):
    any_bits = np.random.default_rng(3).integers(0x7FF << 52, size=2000).view(np.float64)
    scores = [0.0, 0.1 + 0.2, 5e-324, *any_bits.tolist()]
    write_result(pa.table({"score": scores}), SUMMARY, tmp_path / "scores.csv")
    assert [float(score) for (score,) in csv_rows(tmp_path / "scores.csv")[1:]] == scores


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()], ids=str)
def test_text_ids_and_nulls_survive_both_formats(tmp_path, kind):
    names = ["01", "NA", "a,b", 'say "é"', "two\nlines"]
    table = pa.table({"node": pa.array(names, kind), "lower": pa.nulls(5, pa.float64())})
    write_result(table, SUMMARY, tmp_path / "scores.Csv")
    write_result(table, SUMMARY, tmp_path / "scores.parquet")
    assert csv_rows(tmp_path / "scores.Csv") == [["node", "lower"], *([name, ""] for name in names)]
    assert pq.read_table(tmp_path / "scores.parquet").equals(table)


def test_an_empty_csv_has_its_header(tmp_path):
    write_result(pa.table({"node": [1], "score": [0.0]})[:0], SUMMARY, tmp_path / "scores.csv")
    assert (tmp_path / "scores.csv").read_text() == "node,score\n"


@pytest.mark.parametrize(
    ("name", "message"),
    [("scores", r"\.parquet or \.csv"), ("scores.csv.gz", r"\.parquet or \.csv"), ("no/s.csv", "no folder")],
)
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_result_path(tmp_path / name)


@pytest.mark.parametrize("kind", [pa.string(), pa.large_string()], ids=str)
def test_formulas_stay_text_in_csv(tmp_path, kind):
    formulas = ["=1+1", "+1", "-1+2", "-x", "@SUM(A1)", "\tx", "\rx", " =1", "'=1", "-5\n=1"]
    harmless = ["-5", "-0.5", "-1e-3", "a=b", "'tis", "a@b"]
    count = len(formulas + harmless)
    table = pa.table({"source": pa.array(formulas + harmless, kind), "target": [-7] * count})
    write_result(table, SUMMARY, tmp_path / "scores.csv")
    assert csv_rows(tmp_path / "scores.csv")[1:] == [[name, "-7"] for name in ["'" + f for f in formulas] + harmless]
