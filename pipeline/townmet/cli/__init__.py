"""The command line: arguments in, messages out."""

import gc
import logging
import os
import signal
import sys
from typing import NoReturn

from townmet.common.errors import InputError, TownmetError
from townmet.common.workers import keep_freed_memory


class _Interrupted(BaseException):
    """Ctrl-C or a request to terminate.

    It is no KeyboardInterrupt, which typer would make exit status 130.
    """


def _interrupt(*_: object) -> NoReturn:
    raise _Interrupted("interrupted")


def _fail(message: object, status: int) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # The work is spread over threads already; a pool of BLAS threads under each only gets in their
    # way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    keep_freed_memory()
    gc.set_threshold(200_000, 50, 100)  # importing makes many objects and no garbage
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        from townmet.cli.commands import app
        from townmet.cli.console import Warnings

        logging.getLogger("townmet").addHandler(Warnings())
        app(prog_name="townmet")
    except InputError as error:
        _fail(error, 2)
    except (TownmetError, OSError) as error:
        _fail(error, 1)
    except MemoryError:
        _fail("Out of memory. Try fewer years, targets or --workers at a time.", 1)
    except _Interrupted:
        _fail(
            "Interrupted. Every file is whole, old or new; run the same command again to go on.", 1
        )
    finally:
        gc.freeze()  # spares the interpreter a last sweep of everything on its way out
