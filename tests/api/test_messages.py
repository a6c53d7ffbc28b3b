"""A message names an option as its reader would write it: by keyword in Python, and by flag in a shell."""

import dataclasses
import logging
from pathlib import Path

import pytest

import midpath
from midpath._options import flag, kinds
from midpath.api.catalog import MEASURES
from midpath.cli.main import run

HARBOURS = str(Path(__file__).parents[2] / "examples" / "harbours.csv")


def test_one_refusal_in_python_and_in_a_shell(capsys):
    with pytest.raises(midpath.InputError) as refusal:
        midpath.betweenness(HARBOURS, method="abra", max_seconds=1)
    assert str(refusal.value).startswith('method="abra" proves')
    assert str(refusal.value).endswith('max_seconds. Pass samples in its place, or use method="auto".')
    assert run(["betweenness", HARBOURS, "--method", "abra", "--max-seconds", "1"]) == 2
    assert "--max-seconds. Pass --samples in its place, or use --method auto." in capsys.readouterr().err


def test_notes_name_keywords_too(caplog):
    with caplog.at_level(logging.INFO, "midpath"):
        midpath.read_graph(HARBOURS)
    assert 'weight="km"' in caplog.text
    assert "--" not in caplog.text


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("Pass --samples 100, say.", "Pass samples=100, say."),
        ("Use --min-weight 1e-09.", "Use min_weight=1e-09."),
        ("Pass --nodes FILE.", "Pass nodes=FILE."),
        ("--method must be one of a, b.", "method must be one of a, b."),
        ("(--method kmeans++)", '(method="kmeans++")'),
        ("Run `midpath betweenness GRAPH --keep STATE`.", "Run `midpath betweenness GRAPH --keep STATE`."),
        ("The graph's id ' --seed 1' is in a--b.csv, /x/--top and --y.csv.", None),
    ],
)
def test_values_and_quotations(written, shown):
    assert str(midpath.InputError(written)) == (shown or written)


def test_every_switch_is_shown_with_its_value():
    for option in {field for measure in MEASURES.values() for field in dataclasses.fields(measure.options)}:
        if kinds(option) == (bool,):
            assert str(midpath.InputError(flag(option.name))) == f"{option.name}=True"
            if opposite := option.metadata.get("opposite"):
                assert str(midpath.InputError(flag(opposite))) == f"{option.name}=False"
