"""Results go to standard output; warnings and errors go to standard error, without a traceback."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import click

from ctxtts.errors import CtxttsError

INTERRUPTED = 130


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
        yield
    except CtxttsError as error:
        _fail(str(error))
    except BrokenPipeError:
        raise  # click ends quietly when the reader has gone.
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    except MemoryError:
        _fail("out of memory. Try fewer --jobs, shorter utterances or a smaller --list.")
    except KeyboardInterrupt:
        _fail("interrupted. Finished files are whole, and `build` and `extract` resume.", INTERRUPTED)
    finally:
        logger.removeHandler(console)


def _fail(message: str, status: int = 1) -> None:
    click.echo(f"error: {message}", err=True)
    sys.exit(status)
