"""The `axisloop` command. Each subcommand is a module of `commands`, imported only when it is used."""

import pkgutil
import sys
from importlib import import_module

import click

from axisloop.tools.cli import commands


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> None:
        try:
            self._invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(130)

    def _invoke(self, ctx: click.Context) -> None:
        # The runtime is slow to import, and Ctrl-C may come meanwhile.
        from axisloop.runtime.errors import InputError, MachineError
        from axisloop.runtime.ports import PortError

        try:
            ctx.exit(super().invoke(ctx) or 0)
        except (InputError, MachineError, PortError) as error:
            print(error, file=sys.stderr)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group("axisloop", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="axisloop")
def main() -> None:
    """A PLC-style cyclic motion runtime. Try "axisloop demo"."""
