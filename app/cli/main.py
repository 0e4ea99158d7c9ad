"""The command group, and the one place where errors become messages and exit statuses."""

import importlib
import os
import sys
from typing import Any

import click

from headcount.cli.terminal import BAD_INPUT, FAILED, INTERRUPTED, complain
from headcount.protocols.errors import HeadcountError, InputError, suggest

#: Each is the `command` of the module with its name, imported only when it is used.
COMMANDS = ["demo", "run", "graph", "log", "resume", "sweep", "reproduce"]


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            ctx.fail(f"There is no command {cmd_name!r}. {suggest(cmd_name, COMMANDS)}")
        command: click.Command = importlib.import_module(f"headcount.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except HeadcountError as error:
            complain(str(error))
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)
        except MemoryError:
            complain("this machine ran out of memory. Use a smaller graph.")
            ctx.exit(FAILED)
        except BrokenPipeError:
            # The reader, such as `head`, has seen enough. Python must not flush again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except OSError as error:
            complain(str(error))
            ctx.exit(FAILED)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="headcount")
def main() -> None:
    """Anonymous agents meet along a network's edges and work out how many they are."""
