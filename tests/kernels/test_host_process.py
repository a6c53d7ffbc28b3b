"""Midpath shares its process with the user's code, and leaves that as it was."""

import subprocess
import sys

import numba

import midpath
from reference import grid, make_graph

SETTINGS_SURVIVE = """
import logging, os, random, signal, sys, threading, warnings
import dask, dask.threaded, numba, numpy as np, pyarrow as pa, pyarrow.compute, pyarrow.csv

def settings():
    return {
        "environment": dict(os.environ), "folder": os.getcwd(), "errors": np.geterr(), "dask": repr(dask.config.config),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "random": (random.getstate(), np.random.get_state()[1].tolist()), "recursion": sys.getrecursionlimit(),
        "logging": (logging.root.level, list(logging.root.handlers)), "hooks": (sys.excepthook, threading.excepthook),
        "arrow": (pa.cpu_count(), pa.io_thread_count(), pa.default_memory_pool().backend_name),
    }

before = settings()
import midpath
midpath.betweenness(pa.table({"source": [0, 1, 2], "target": [1, 2, 3]}), method="pairs", epsilon=0.1)
assert [name for name, value in settings().items() if value != before[name]] == []
"""


def test_the_users_own_numba_function_compiles_though_it_has_no_module():
    midpath.betweenness(make_graph(grid(2, 2)))
    names = {}
    exec("def double(x):\n    return 2 * x", names)
    assert names["double"].__module__ is None
    assert numba.njit(names["double"])(21) == 42


def test_no_setting_of_the_process_changes():
    subprocess.run([sys.executable, "-c", SETTINGS_SURVIVE], check=True)
