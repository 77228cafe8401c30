"""Results go to standard output; warnings and errors go to standard error, without a traceback."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import click

from ctxtts.errors import CtxttsError


class _ConsoleHandler(logging.Handler):
    """A log handler that prints warnings to standard error, and other records to standard output."""

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        click.echo(f"warning: {record.getMessage()}" if warning else record.getMessage(), err=warning)


@contextmanager
def report_to_console() -> Iterator[None]:
    """Print the library's log, and turn an error that a user can fix into one message and an exit status."""
    logger, console = logging.getLogger("ctxtts"), _ConsoleHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(console)
    try:
        with _handle_interrupts():
            yield
    except CtxttsError as error:
        _fail(str(error))
    except BrokenPipeError:
        raise  # click ends quietly when the reader has gone.
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    except UnicodeEncodeError as error:
        _fail(f"{error.object[:200]!a} cannot be written in {error.encoding}. Use a UTF-8 locale, or set PYTHONUTF8=1.")
    except MemoryError:
        _fail("out of memory. Try fewer --jobs, shorter utterances or a smaller --list.")
    finally:
        logger.removeHandler(console)


@contextmanager
def _handle_interrupts() -> Iterator[None]:
    """Unwind the work on Ctrl-C or a batch system's SIGTERM, and exit with 128 plus the signal's number.

    Compiled code may turn the interrupt into another exception, so any that follows a signal counts as an interrupt.
    """
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def on_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
        if not received:
            previous_hook(unraisable)
        elif isinstance(unraisable.exc_value, KeyboardInterrupt):
            # A finaliser or a callback swallowed the interrupt, so send the signal again.
            threading.Timer(0.02, os.kill, (os.getpid(), received[0])).start()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous_handlers = {
        number: signal.signal(number, stop) for number in numbers if signal.getsignal(number) != signal.SIG_IGN
    }
    previous_hook, sys.unraisablehook = sys.unraisablehook, on_unraisable
    try:
        yield
    except BaseException as error:
        if not received and not isinstance(error, KeyboardInterrupt):
            raise
        status = 128 + (received[0] if received else signal.SIGINT)
        _fail("interrupted. Finished files are whole, and `build` and `extract` resume.", status)
    finally:
        sys.unraisablehook = previous_hook
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)


def _fail(message: str, status: int = 1) -> None:
    click.echo(f"error: {message}", err=True)
    sys.exit(status)
