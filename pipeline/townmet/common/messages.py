"""What work tells whoever started it: messages on what it met, and its progress.

Code anywhere calls `warn`. The caller gets the messages as a list, from `gathering`. This is the
one place where they become log records, so no setting of the logging can lose one.
"""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeAlias

# Called with the stage's name, the steps done and the steps in all.
Progress: TypeAlias = Callable[[str, int, int], None]


class Message(NamedTuple):
    """Something that a user should know. Code tells messages apart by `code`, never by words."""

    code: str
    text: str  # for the operator, with the remedy
    public: str = ""  # for a visitor or the reader of a map; empty if it does not concern them
    about: tuple[str, ...] = ()  # which stations, days or files, so that `daily` tells of each once


class _Gatherer(NamedTuple):
    messages: list[Message]
    passes_on: bool | Collection[str]


# Innermost first. Each thread has its own, so one request to the viewer never sees another's.
_GATHERERS: ContextVar[tuple[_Gatherer, ...]] = ContextVar("gatherers", default=())
_WORDING: ContextVar[Callable[[str], str] | None] = ContextVar("wording", default=None)


def warn(
    code: str,
    text: str,
    about: str | Iterable[str] | None = None,
    public: str = "",
) -> None:
    """Tell of something, and go on. By default the message is `about` its code."""
    about = code if about is None else about
    tell(Message(code, text, public, (about,) if isinstance(about, str) else (*about,)))


def tell(message: Message) -> None:
    """Pass on a message that is made already."""
    for gatherer in _GATHERERS.get():
        gatherer.messages.append(message)
        codes = gatherer.passes_on
        if not (codes if isinstance(codes, bool) else message.code in codes):
            return
    logging.getLogger("townmet").warning((_WORDING.get() or str)(message.text))


@contextmanager
def gathering(pass_on: bool | Collection[str] = True) -> Iterator[list[Message]]:
    """A list that takes the block's messages. They are logged too: all, or those of these codes."""
    gatherer = _Gatherer([], pass_on)
    before = _GATHERERS.set((gatherer, *_GATHERERS.get()))
    try:
        yield gatherer.messages
    finally:
        _GATHERERS.reset(before)


@contextmanager
def worded(reword: Callable[[str], str]) -> Iterator[Callable[[str], str]]:
    """Log the block's messages in other words. The outermost block's wording is used."""
    before = _WORDING.set(chosen := _WORDING.get() or reword)
    try:
        yield chosen
    finally:
        _WORDING.reset(before)


def quietly(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
