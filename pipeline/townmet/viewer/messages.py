"""Errors and warnings as a visitor may see them: with no path, flag or setting of the server."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath

from townmet.common.errors import InputError
from townmet.common.warning import gathering

_IN_A_WORD = r"[^\s'\"(),;]"
_URL = re.compile(rf"\w+://{_IN_A_WORD}+")
# The folders of what starts as a path does, or ends as a file's name does. `m/s` is neither.
_FOLDERS = re.compile(
    rf"(?<!{_IN_A_WORD})(?:(?:[~.]*|[A-Za-z]:)(?=[/\\]){_IN_A_WORD}*[/\\]|[/\\](?=\w)"
    rf"|{_IN_A_WORD}+[/\\](?={_IN_A_WORD}+\.[A-Za-z]))"
)


# What is meant for the operator: a flag, a setting, a variable's code, a file or a command.
_TECHNICAL = re.compile(r"--\w|\w[._][a-z]|`|townmet |\b(?:[Rr]un|[Rr]ebuild|archive)\b")


class Refusal(InputError):
    """In a visitor's words, to be shown beside the control that is named."""

    def __init__(self, control: str, words: str) -> None:
        super().__init__(words)
        self.control = control


def for_visitors(message: str) -> str:
    """Its sentences that a visitor can use; maybe none."""
    sentences = re.split(r"(?<=\.) (?=[A-Z-])", message)
    return " ".join(sentence for sentence in sentences if not _TECHNICAL.search(sentence))


def without_paths(message: str, archive: Path, known: Iterable[str] = ()) -> str:
    """Files keep their names. `known` paths lose their folders even if those hold spaces."""
    message = _URL.sub("the download server", message)
    message = re.sub(re.escape(str(archive)) + r"([/\\]?)", _for_the_archive, message)
    folders = {
        str(folder) for path in known for folder in (PurePath(path), *PurePath(path).parents)
    }
    for folder in sorted(folders, key=len, reverse=True):
        if len(folder) > 1:
            message = re.sub(rf"(?<!{_IN_A_WORD}){re.escape(folder)}[/\\]", "", message)
    return _FOLDERS.sub("", message)


def _for_the_archive(found: re.Match[str]) -> str:
    if found[1]:  # a file in it
        return ""
    return "the archive" if found.start() else "The archive"


@contextmanager
def collected_warnings(archive: Path) -> Iterator[list[str]]:
    """Those of this request. They are the visitor's, and stay out of the server's log."""
    warnings: list[str] = []
    with gathering(pass_on=False) as notices:
        yield warnings
    warnings += [without_paths(text, archive) for text in notices]


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Those of this request's warnings that have words for a visitor."""
    notes: list[str] = []
    with gathering(pass_on=False) as notices:
        yield notes
    notes += dict.fromkeys(notice.public for notice in notices if notice.public)
