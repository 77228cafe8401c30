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


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        click.echo(f"warning: {record.getMessage()}" if warning else record.getMessage(), err=warning)


@contextmanager
def reported() -> Iterator[None]:
    """Show the library's log, and turn what a user can mend into one message and an exit status."""
    logger, console = logging.getLogger("ctxtts"), _Console()
    logger.setLevel(logging.INFO)
    logger.addHandler(console)
    try:
        with _stoppable():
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
def _stoppable() -> Iterator[None]:
    """Ctrl-C, or a batch system's SIGTERM, unwinds the work. Compiled code may turn that into any other error."""
    received: list[int] = []

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def quietly(lost: "sys.UnraisableHookArgs") -> None:
        if not received:
            usual_hook(lost)
        elif isinstance(lost.exc_value, KeyboardInterrupt):  # It struck a finaliser or a callback: strike again.
            threading.Timer(0.02, os.kill, (os.getpid(), received[0])).start()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    usual = {own: signal.signal(own, stop) for own in numbers if signal.getsignal(own) != signal.SIG_IGN}
    usual_hook, sys.unraisablehook = sys.unraisablehook, quietly
    try:
        yield
    except BaseException as error:
        if not received and not isinstance(error, KeyboardInterrupt):
            raise
        status = 128 + (received[0] if received else signal.SIGINT)
        _fail("interrupted. Finished files are whole, and `build` and `extract` resume.", status)
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in usual.items():
            signal.signal(number, handler)


def _fail(message: str, status: int = 1) -> None:
    click.echo(f"error: {message}", err=True)
    sys.exit(status)
