"""`townmet.env`: variables for a site, in the form of systemd's `EnvironmentFile=`."""

import re
from pathlib import Path

from townmet.common.errors import TownmetError

_QUOTED = r"'[^']*'" + r'|"(?:\\.|[^"\\])*"'
# A value is any quoted pieces, and then the rest of the line, in which quotes are plain text.
_LINE = re.compile(
    rf"^[ \t]*(\w+)[ \t]*=[ \t]*((?:(?:{_QUOTED})[ \t]*)*)((?:\\.|[^\\\n])*?)[ \t]*$", re.M | re.S
)


def variables_in(path: Path) -> dict[str, str]:
    """Read the file's variables. There are none if it is absent."""
    try:
        text = path.read_text("utf-8")
    except FileNotFoundError:
        return {}
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise TownmetError(f"{path} cannot be read: {cause}.") from None
    return {
        name: "".join(map(_unquoted, re.findall(_QUOTED, quoted, re.S))) + _unescaped(rest, ".")
        for name, quoted, rest in _LINE.findall(text)
    }


def _unquoted(piece: str) -> str:
    return piece[1:-1] if piece[0] == "'" else _unescaped(piece[1:-1], r'["\\`$]')


def _unescaped(text: str, escapable: str) -> str:
    """Drop the backslash before these characters, and join lines that end in one."""
    return re.sub(rf"\\(?:\n|({escapable}))", lambda found: found[1] or "", text)
