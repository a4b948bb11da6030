"""What is public keeps working in every release: public.txt may grow, but never shrink.

After a deliberate addition, renew it with `python tests/test_public.py`.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import click

from axisloop.runtime.settings import Settings
from axisloop.tools.cli import main

PINNED = Path(__file__).with_name("public.txt")
PACKAGES = ("axisloop.runtime", "axisloop.axes", "axisloop.tools.testing")


def call(function):
    parameters = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return re.sub(r"\bself(, )?", "", str(inspect.Signature(parameters)))


def names():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__.removeprefix('axisloop.')}.{name}"
            yield path + (call(thing) if inspect.isfunction(thing) else "")
            ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("axisloop")]
            for key in {key for owner in ours for key in vars(owner) if not key.startswith("_")}:
                member = inspect.getattr_static(thing, key)
                yield f"{path}.{key}{call(member) if inspect.isfunction(member) else ''}"


def options(command, path):
    for parameter in command.params:
        yield from (f"{path} {name}" for name in parameter.opts if name.startswith("-"))
    yield path
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from options(command.get_command(context, name), f"{path} {name}")


def keys(model=Settings):
    for kind in model.__subclasses__():
        if kind.__module__.startswith("axisloop"):
            yield from (f"key {field.alias or key}" for key, field in kind.model_fields.items())
            yield from keys(kind)


def surface():
    for package in map(import_module, ("axisloop.axes", "axisloop.tools")):
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            import_module(module.name)
    return sorted({*names(), *options(main, "axisloop"), *keys()})


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text().splitlines()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
