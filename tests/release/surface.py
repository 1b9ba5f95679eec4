"""Describes the commands and the Python names as JSON values, so that two versions can be compared."""

import importlib
import inspect
import json
import pkgutil
import tomllib

import click

from tests.release.pins import ROOT, limits

EMULATIONS = ("run_benchmark", "run_failover", "run_fig11", "run_loss")


def console_script(name):
    return pkgutil.resolve_name(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"][name])


def command_in(module):
    [command] = [each for each in vars(importlib.import_module(module)).values() if isinstance(each, click.Command)]
    return command


def describe_program(name):
    """`ncm`, or one of `EMULATIONS`."""
    command = console_script(name) if name == "ncm" else command_in(f"emulation.{name}")
    return json.loads(json.dumps(describe_command(command), default=str))


def describe_command(command, parent=None):
    """An option goes by each of its flags, and an argument by its position."""
    context = click.Context(command, parent, **command.context_settings)
    parameters = [each.to_info_dict() for each in command.get_params(context)]
    arguments = [each for each in parameters if each["param_type_name"] == "argument"]
    named = {f"argument {number}": each for number, each in enumerate(arguments, 1)}
    named |= {flag: each for each in parameters if each not in arguments for flag in each["opts"]}
    found = {name: _describe_option(each) for name, each in named.items()}
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        found[name] = describe_command(command.get_command(context, name), context)
    return found | {"needs": [name for name, each in named.items() if each["required"]]}


def _describe_option(option):
    kind, is_flag = option["type"], option.get("is_flag", False)
    found = {"default": bool(option["default"]) if is_flag else option["default"], "takes a value": not is_flag}
    if option["multiple"]:
        found["repeats"] = True
    if option["envvar"]:
        found["variable"] = option["envvar"]
    if not is_flag and option.get("flag_value") is not None:
        found["without a value"] = option["flag_value"]
    if "choices" in kind:
        found["choices"] = dict.fromkeys(kind["choices"], True)
    if "min" in kind or kind["param_type"] in ("Int", "Float"):
        found |= limits(kind.get("min"), kind.get("max"))
    return found


def describe_name(dotted):
    """What `from MODULE import NAME` gives."""
    module, _, name = dotted.rpartition(".")
    value = getattr(importlib.import_module(module), name)
    if not inspect.isclass(value):
        return _describe_call(value) if inspect.isroutine(value) else {}
    if issubclass(value, Exception):
        return {"is a": {base.__name__: True for base in value.__mro__[1:-2]}}
    members = {name: member for name, member in inspect.getmembers(value) if not name.startswith("_")}
    attributes = [name for name, member in members.items() if inspect.isdatadescriptor(member)]
    attributes += [name for name in getattr(value, "__dataclass_fields__", ()) if not name.startswith("_")]
    methods = {name: _describe_call(member) for name, member in members.items() if inspect.isfunction(member)}
    return _describe_call(value) | {"methods": methods, "attributes": dict.fromkeys(attributes, True)}


def _describe_call(function):
    parameters = [each for each in inspect.signature(function).parameters.values() if not each.name.startswith("_")]
    chosen_here = function.__module__ == "ncm_ryu.relay.kernel"  # Its default variant depends on the processor.
    found = {}
    for position, each in enumerate(parameters):
        found[each.name] = {} if each.kind is each.POSITIONAL_ONLY else {"by name": True}
        if each.kind is not each.KEYWORD_ONLY:
            found[each.name]["position"] = position
        if each.default is not each.empty and not chosen_here:
            found[each.name]["default"] = repr(each.default)
    return {"parameters": found, "needs": [each.name for each in parameters if each.default is each.empty]}
