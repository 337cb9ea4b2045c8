"""What the command says, and how it ends: plain lines, and never a traceback."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..exceptions import InputError, SpregExtWarning, worded_for

DEBUG = "SPREG_EXT_DEBUG"
REFUSED, MISUSED, BROKEN, INTERRUPTED = 1, 2, 70, 130


class Failure(click.ClickException):
    """An error that is ready to be shown."""

    def __init__(self, message: str, status: int = REFUSED, hint: str = "") -> None:
        super().__init__(f"{one_line(message)}\n{hint}".rstrip())
        self.exit_code = status  # type: ignore[misc]


class Command(click.Command):
    """A command whose warnings and errors are a line each."""

    def invoke(self, ctx: click.Context) -> Any:
        flags = _flags_of(self)
        commands = getattr(ctx.find_root().command, "commands", {})
        for name in sorted(commands, key=lambda name: name != "fit"):
            for argument, flag in _flags_of(commands[name]).items():
                flags.setdefault(argument, f"{name} {flag}")
        with worded_for(flags), _plain_errors(), _plain_warnings(), _orderly_exit():
            return super().invoke(ctx)


class Group(click.Group):
    """Commands in the order of their definition, with short errors of usage."""

    command_class = Command

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # On Windows, click would take the * in a formula for a pattern of files.
        return super().main(*arguments, **{"windows_expand_args": False, **options})

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _short_usage(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _short_usage(ctx):
            return super().invoke(ctx)


def _flags_of(command: click.Command) -> dict[str, str]:
    options = (p for p in command.params if isinstance(p, click.Option))
    return {str(option.name): option.opts[0] for option in options}


def one_line(text: str) -> str:
    """Text on one line, with nothing that a terminal would obey."""
    return printable(" ".join(text.splitlines()))


def printable(text: str) -> str:
    """Text with its control characters spelt out."""
    return "".join(
        c if c.isprintable() or c.isspace() else ascii(c)[1:-1] for c in text
    )


def say(text: str = "") -> None:
    """Print a result."""
    click.echo(printable(text))


def step(text: str) -> None:
    """Say what is being done, where someone is watching or asked to be told."""
    wanted = click.get_current_context().params.get("progress")
    if sys.stderr.isatty() if wanted is None else wanted:
        click.echo(f"{one_line(text)} ...", err=True)


def warned() -> list[str]:
    """The warnings that the running command has given."""
    return click.get_current_context().meta.setdefault(__name__, [])


def noted() -> list[str]:
    """The notes on the input that the running command keeps for its results."""
    return click.get_current_context().meta.setdefault(f"{__name__}.notes", [])


@contextmanager
def _plain_warnings() -> Iterator[None]:
    given = warned()

    def show(message: Warning | str, *_: object) -> None:
        if (line := one_line(str(message))) not in given:
            given.append(line)
            click.echo(f"Warning: {line}", err=True)

    with warnings.catch_warnings():
        # Other libraries' warnings speak to programmers.
        warnings.simplefilter("always" if os.environ.get(DEBUG) else "ignore")
        warnings.simplefilter("always", SpregExtWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (click.ClickException, BrokenPipeError):
        raise
    except (Exception, KeyboardInterrupt) as error:
        if os.environ.get(DEBUG):
            raise
        raise _failure(error) from None


def _failure(error: BaseException) -> Failure:
    match error:
        case InputError():
            return Failure(str(error))
        case KeyboardInterrupt():
            return Failure("Interrupted.", INTERRUPTED)
        case MemoryError():
            return Failure(
                "The work does not fit in memory. Use fewer regressors, or weights "
                "with fewer neighbours, such as --weights knn:6."
            )
        case OSError(strerror=str(reason), filename=name):
            return Failure(f"{name}: {reason}." if name else f"{reason}.")
    return Failure(
        f"Unexpected {type(error).__name__}: {error}",
        BROKEN,
        f"This is a fault in spreg_ext. To see where, set {DEBUG}=1 and run it again.",
    )


@contextmanager
def _short_usage(ctx: click.Context) -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        message = error.format_message()
        if "extra argument" in message:
            message += '. Put the formula, and any name with spaces, in "quotes".'
        if isinstance(error, click.NoSuchOption) and error.ctx is not ctx:
            message = _elsewhere(error, ctx) or message
        hint = f"See '{(error.ctx or ctx).command_path} --help'."
        raise Failure(message, MISUSED, hint) from None


def _elsewhere(error: click.NoSuchOption, ctx: click.Context) -> str | None:
    """Which commands have a flag that this one lacks."""
    name, commands = error.option_name, getattr(ctx.command, "commands", {})
    owners = [k for k, c in commands.items() if any(name in p.opts for p in c.params)]
    if not owners:
        return None
    return f"{ctx.invoked_subcommand} has no {name}. It is for {', '.join(owners)}."


@contextmanager
def _orderly_exit() -> Iterator[None]:
    """Treat a request to terminate like Ctrl-C, so that files are cleaned up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
