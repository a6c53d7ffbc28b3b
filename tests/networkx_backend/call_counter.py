"""A pytest plugin for networkx's own tests. It writes each test's outcome, and how many calls the backend answered."""

import functools
import json
import os
from pathlib import Path

from midpath.networkx_backend import interface
from midpath.networkx_backend.info import get_info

answered = []
tests = {}


def counted(function):
    @functools.wraps(function)
    def call(*args, **kwargs):
        result = function(*args, **kwargs)
        answered.append(function.__name__)
        return result

    return call


def pytest_configure():
    for name in get_info()["functions"]:
        setattr(interface, name, counted(getattr(interface, name)))


def pytest_runtest_call():
    answered.clear()


def pytest_runtest_logreport(report):
    if report.when == "call":
        tests[report.nodeid] = {"passed": report.passed, "calls": list(answered)}


def pytest_sessionfinish():
    Path(os.environ["CALLS_FILE"]).write_text(json.dumps(tests))
