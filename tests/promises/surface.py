"""The public interface of the installed Midpath, as a list of lines that a later version may only add to."""

import inspect
from importlib.metadata import entry_points

import click
import pyarrow as pa

import midpath

# The other attributes of a graph are documented as Midpath's own.
GRAPH_ATTRIBUTES = ["directed", "edges", "nodes", "weighted"]


def listed():
    return sorted({*python_interface(), *command_line(), *networkx_backend()})


def parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind is parameter.VAR_KEYWORD:
            continue
        yield f"{name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) at position {position}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) defaults to {parameter.default!r}"


def python_interface():
    for name in midpath.__all__:
        yield f"midpath.{name}"
        value = getattr(midpath, name)
        if name == "Graph":
            graph = midpath.read_graph(pa.table({"source": [0], "target": [1]}))
            yield from (f"Graph.{attribute}" for attribute in GRAPH_ATTRIBUTES if hasattr(graph, attribute))
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:])
        elif inspect.isclass(value):
            yield from parameters(name, value)
            for member in vars(value):
                if not member.startswith("_") or member == "__len__":
                    yield f"{name}.{member}"
                    if inspect.isroutine(method := getattr(value, member)):
                        yield from parameters(f"{name}.{member}", method)
        elif callable(value):
            yield from parameters(name, value)


def command_line():
    (script,) = entry_points(group="console_scripts", name="midpath")
    for name, command in inspect.getmodule(script.load()).cli.commands.items():
        arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
        yield from (f"midpath {name}: argument {at + 1} is {known.name}" for at, known in enumerate(arguments))
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                yield f"midpath {name} {flag}"
                yield from (f"midpath {name} {flag} {choice}" for choice in getattr(parameter.type, "choices", ()))


def networkx_backend():
    (info,) = entry_points(group="networkx.backend_info", name="midpath")
    for name, function in info.load()()["functions"].items():
        yield f"networkx.{name}"
        yield from (f"networkx.{name}({extra.split()[0]}=)" for extra in function.get("additional_parameters", {}))
