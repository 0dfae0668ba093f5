"""The command line: options, printing and exit codes. Heavy modules are imported inside the commands."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import NoReturn

import click

from dcoxsim import __version__
from dcoxsim.cli import fit, predict, reporting, size, study
from dcoxsim.cli.common import say
from dcoxsim.cli.interrupts import stop_at_signals
from dcoxsim.errors import InputError, WorkError
from dcoxsim.output.escaping import printable

_COMMANDS = (
    study.run,
    reporting.summarize,
    fit.fit,
    predict.predict,
    size.size,
    study.plan,
    study.generate,
    study.status,
    reporting.plot,
    reporting.report,
    reporting.compare,
    study.example,
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except InputError as error:
            _stop(f"Error: {error}", 2)
        except MemoryError:
            _stop("Error: There is not enough memory. Use fewer workers, rows or terms.", 1)
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (WorkError, OSError) as error:
            _stop(f"Error: {error}", 1)
        except KeyboardInterrupt as stop:
            number = signal.SIGTERM if stop.args == (signal.SIGTERM,) else signal.SIGINT
            _stop(_stopped_message(ctx.invoked_subcommand), 128 + number)


def _stopped_message(command: str | None) -> str:
    if command == "run":
        return "\nStopped. Finished work is saved: the same command carries on."
    return "\nStopped."


def _stop(message: str, code: int) -> NoReturn:
    say(message)
    raise click.exceptions.Exit(code)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write(
            ("" if record.name.endswith("progress") else "Warning: ") + printable(record.getMessage()), sys.stderr
        )


@click.group(cls=_Commands, commands=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dcoxsim")
def command_line() -> None:
    """Fit and simulate the double-Cox survival model with shared frailty.

    \b
    Start with:
      dcoxsim run quick
      dcoxsim summarize results
      dcoxsim fit data.csv
    """
    logging.getLogger("dcoxsim").handlers = [_Warnings()]
    logging.getLogger("dcoxsim.progress").disabled = False


def main() -> None:
    """The entry point of the `dcoxsim` command."""
    command = sys.argv[1] if len(sys.argv) > 1 else None
    stop_at_signals(lambda: say(_stopped_message(command)))
    # Looking for garbage among the libraries' objects, as they load and at exit, is a fifth of a short command.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    command_line(prog_name="dcoxsim")
