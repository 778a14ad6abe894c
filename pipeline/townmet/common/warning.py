"""Warnings: what the user should know of work that went on all the same.

Code anywhere calls `warn`. Whoever started the work gets the texts as a list, from `gathering`.
This is the one place where they become log records, so no setting of the logging can lose one.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Notice(str):
    """A warning's text, with what a daily service needs in order to say it only once."""

    subjects: tuple[str, ...] = ()  # what it is about. With none, `status` speaks of the matter
    lasting: bool = False  # it stays open until someone acts
    public: str = ""  # its words for a visitor to the viewer, if it concerns one


class _Gatherer(NamedTuple):
    warnings: list[Notice]
    passes_on: bool


# Innermost first. Each thread has its own, so one request to the viewer never sees another's.
_GATHERERS: ContextVar[tuple[_Gatherer, ...]] = ContextVar("gatherers", default=())


def warn(
    text: str, about: str | Iterable[str] | None = None, lasting: bool = False, public: str = ""
) -> None:
    """By default a warning is `about` its first words, whatever its numbers and paths."""
    notice = Notice(text)
    notice.public = public
    if about is None:
        words = [word.rstrip("s.,:") for word in text.split() if not re.search(r"[\d/]", word)]
        about = " ".join(words[:7])
    notice.subjects, notice.lasting = (about,) if isinstance(about, str) else tuple(about), lasting
    for gatherer in _GATHERERS.get():
        gatherer.warnings.append(notice)
        if not gatherer.passes_on:
            return
    logging.getLogger("townmet").warning(text)


@contextmanager
def gathering(pass_on: bool = True) -> Iterator[list[Notice]]:
    """A list that takes the block's warnings. With `pass_on` they are logged as well."""
    gatherer = _Gatherer([], pass_on)
    before = _GATHERERS.set((gatherer, *_GATHERERS.get()))
    try:
        yield gatherer.warnings
    finally:
        _GATHERERS.reset(before)
