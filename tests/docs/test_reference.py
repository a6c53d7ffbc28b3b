"""docs/reference.md names all that there is. `make reference` writes it anew."""

import inspect
import re
import runpy
from pathlib import Path

import pytest

import midpath
from midpath.cli.main import cli

DOCS = Path(__file__).parents[2] / "docs"
PACKAGE = Path(midpath.__file__).parent


@pytest.fixture(params=["as committed", "as generated"])
def words(request):
    if request.param == "as committed":
        text = (DOCS / "reference.md").read_text(encoding="utf-8")
    else:
        text = runpy.run_path(str(DOCS / "write_reference.py"))["page"]()
    return set(re.findall(r"midpath \w+|[\w+-]+", " ".join(re.findall("`([^`]*)`", text))))


def test_it_names_every_command_option_and_choice(words):
    wanted = {f"midpath {name}" for name in cli.commands}
    for parameter in (parameter for command in cli.commands.values() for parameter in command.params):
        wanted |= {flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-")}
        wanted |= set(getattr(parameter.type, "choices", ()))
    assert wanted - words == set(), "run `make reference`"


def test_it_names_every_public_name_and_keyword(words):
    members = {*vars(midpath.Result), *vars(midpath.DynamicBetweenness)}
    wanted = {*midpath.__all__, *(name for name in members if not name.startswith("_"))}
    for function in filter(inspect.isfunction, (getattr(midpath, name) for name in midpath.__all__)):
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is parameter.KEYWORD_ONLY and f"--{name.replace('_', '-')}" not in words:
                wanted.add(name)
    assert wanted - words == set(), "run `make reference`"


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", (DOCS / "architecture.md").read_text(encoding="utf-8"))
    assert len(named) > 30
    assert [name for name in named if not any((top / name).exists() for top in (DOCS.parent, PACKAGE))] == []
