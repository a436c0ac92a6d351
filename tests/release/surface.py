"""What the installed attpipe offers: its names, arguments, fields, flags and keys."""

import dataclasses
import enum
import inspect
import typing

import typer.main

import attpipe
from attpipe import pipeline
from attpipe.mission.profile import Profile
from attpipe.pipeline.cli import app
from attpipe.simulation import laws
from attpipe.simulation.run import Simulation
from attpipe.simulation.scenario import Scenario


def surface():
    public = {name: getattr(pipeline, name) for name in pipeline.__all__}
    classes = (pipeline.Result, Simulation, laws.Command, laws.Situation)
    commands = typer.main.get_command(app).commands
    return {
        "names": {
            **{each.__name__: sorted(getattr(each, "__all__", ())) for each in (attpipe, pipeline, laws)},
            **{each.__name__: members(each) for each in classes},
        },
        "functions": {name: arguments(each) for name, each in public.items() if inspect.isfunction(each)},
        "classes": {each.__name__: fields(each) for each in classes},
        "flags": {name: flags(command) for name, command in commands.items()},
        "choices": {name: choices(command) for name, command in commands.items()},
        "keys": {"profile": keys(Profile), "scenario": [key for key in keys(Scenario) if "mission." not in key]},
    }


def arguments(function):
    """Each one's name, whether it may be given by position, and whether it must be given."""
    return [
        [name, each.kind is not each.KEYWORD_ONLY, each.default is each.empty]
        for name, each in inspect.signature(function).parameters.items()
    ]


def fields(kind):
    return [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else list(kind._fields)


def members(kind):
    return sorted(name for name in vars(kind) if not name.startswith("_"))


def choices(command):
    """Each value that an argument or a flag lists, and each flag's negation."""
    hints = typing.get_type_hints(inspect.unwrap(command.callback))
    kinds = [
        (each.opts[0], kind)
        for each in command.params
        for kind in (hints[each.name], *typing.get_args(hints[each.name]))
    ]
    values = [f"{flag}={each.value}" for flag, kind in kinds if isinstance(kind, enum.EnumType) for each in kind]
    return sorted(values + [flag for each in command.params for flag in each.secondary_opts])


def flags(command):
    return sorted(flag for each in command.params for flag in each.opts if flag.startswith("--"))


def keys(table):
    """Dotted paths, and path=value for each of a key's choices."""
    schema = table.model_json_schema()

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for choice in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{path}={choice}"
        for inner in (*node.get("anyOf", ()), *node.get("oneOf", ()), *filter(None, [node.get("items")])):
            yield from walk(inner, path)
        for key, inner in node.get("properties", {}).items():
            inner_path = f"{path}.{key}".lstrip(".")
            yield inner_path
            yield from walk(inner, inner_path)

    return sorted(set(walk(schema, "")))
