"""What the site's generated pages would otherwise lack: the comments on fields, and the values that options take."""

import argparse
import inspect
import pkgutil
import re

from sphinx.application import Sphinx

from gadag_jax.cli.parser import build_parser


def parser() -> argparse.ArgumentParser:
    """The command's parser, with ``--seed N`` in the list of options, where sphinx-argparse would show ``--seed``."""
    built = build_parser()
    (commands,) = (action for action in built._actions if isinstance(action, argparse._SubParsersAction))
    built._action_groups = []  # they only repeat the names of the commands
    for command in commands.choices.values():
        for group in command._action_groups:
            group.title = {"positional arguments": "Arguments"}.get(group.title, group.title.capitalize())
        command.usage = command.format_usage().removeprefix("usage: ")
        for action in command._actions:
            if action.option_strings and action.metavar:
                values = [action.metavar] if isinstance(action.metavar, str) else action.metavar
                action.option_strings[-1] += "".join(f" {value}" for value in values) + " ..." * (action.nargs == "+")
    return built


def describe_field(app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]) -> None:
    """Put the comment beside a named tuple's field in the place of "Alias for field number 0"."""
    if lines and lines[0].startswith("Alias for field"):
        owner, field = name.rsplit(".", 1)
        lines[:] = re.findall(rf"^    {field}: .*?  # (.*)", inspect.getsource(pkgutil.resolve_name(owner)), re.M)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", describe_field)
