"""Warnings: what the user should know of work that went on all the same.

Code anywhere calls `warn`. Whoever started the work gets the texts as a list, from `gathering`.
This is the one place where they become log records, so no setting of the logging can lose one.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class _Gatherer(NamedTuple):
    warnings: list[str]
    passes_on: bool


# Innermost first. Each thread has its own, so one request to the viewer never sees another's.
_GATHERERS: ContextVar[tuple[_Gatherer, ...]] = ContextVar("gatherers", default=())


def warn(text: str) -> None:
    for gatherer in _GATHERERS.get():
        gatherer.warnings.append(text)
        if not gatherer.passes_on:
            return
    logging.getLogger("townmet").warning(text)


@contextmanager
def gathering(pass_on: bool = True) -> Iterator[list[str]]:
    """A list that takes the block's warnings. With `pass_on` they are logged as well."""
    gatherer = _Gatherer([], pass_on)
    before = _GATHERERS.set((gatherer, *_GATHERERS.get()))
    try:
        yield gatherer.warnings
    finally:
        _GATHERERS.reset(before)
