"""Describes the public surface as plain data. `python -m tests.support.surface` prints it for a release."""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil

import typer
from pydantic import BaseModel

import gacore
import hil
from hil.__main__ import app
from hil.campaign.model import Campaign
from hil.scenario.toml_files import all_keys

_CLASS_FURNITURE = (tuple, BaseModel, enum.Enum, str, int, BaseException)


def arguments(function):
    """Each as its name, its kind and whether it may be left out."""
    parameters = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, one.default is not one.empty] for one in parameters]


def describe(thing):
    if inspect.isfunction(thing):
        return {"arguments": arguments(thing)}
    if not inspect.isclass(thing):
        return {"value": thing} if isinstance(thing, int | float) else {}
    if issubclass(thing, enum.Enum):
        described = {"members": {member.name: member.value for member in thing}}
    elif issubclass(thing, BaseModel):
        described = {"keys": dict.fromkeys(all_keys(thing), True)}
    elif hasattr(thing, "_fields"):
        described = {"fields": list(thing._fields), "arguments": arguments(thing)}
    else:
        plain = dataclasses.is_dataclass(thing) or inspect.isfunction(thing.__init__)
        described = (
            {"arguments": arguments(thing)} if plain and not getattr(thing, "_is_protocol", False) else {}
        )
    inherited = {name for base in _CLASS_FURNITURE if issubclass(thing, base) for name in dir(base)}
    members = {name: getattr(thing, name) for name in dir(thing) if name[0] != "_" and name not in inherited}
    members |= {
        name: value for name, value in vars(thing).items() if isinstance(value, property) and name[0] != "_"
    }
    usable = {
        name: value
        for name, value in members.items()
        if inspect.isfunction(value) or isinstance(value, property)
    }
    return described | {"methods": {name: describe(value) for name, value in usable.items()}}


def commands(command, name="hil"):
    found = {name: {flag: True for one in command.params for flag in (*one.opts, *one.secondary_opts)}}
    for inner, subcommand in getattr(command, "commands", {}).items():
        found |= commands(subcommand, f"{name} {inner}")
    return found


def surface():
    modules = [gacore, hil]
    for package in (gacore, hil):
        walked = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        # ROS 2's modules have no public name, and need a library that not every machine can have.
        modules += [importlib.import_module(found.name) for found in walked if ".ros2." not in found.name]
    homes = {module.__name__: module for module in modules if getattr(module, "__all__", None)}
    return {
        "names": {
            home: {
                name: describe(getattr(module, name)) if "." not in home else {} for name in module.__all__
            }
            for home, module in homes.items()
        },
        "commands": commands(typer.main.get_command(app)),
        "campaign keys": dict.fromkeys(all_keys(Campaign), True),
    }


if __name__ == "__main__":
    print(json.dumps(surface(), separators=(",", ":"), sort_keys=True))
