"""A store that can keep its large items in a temporary file, so that a long record fits."""

import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterator, MutableMapping
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from townmet.common.files import write_failure

_Item = TypeVar("_Item")
_FEW_ROWS = 20_000  # are not worth writing


class _Extent(NamedTuple):
    start: int
    room: int


class SpillStore(MutableMapping[int, _Item], Generic[_Item]):
    """Items by number, in the order in which they came. A changed item must be put back."""

    def __init__(
        self, on_disk: bool, rows_of: Callable[[_Item], int], fewest_rows: int | None = None
    ) -> None:
        """An item of under `fewest_rows` stays in memory."""
        self._fewest_rows = _FEW_ROWS if fewest_rows is None else fewest_rows
        self.on_disk, self._rows_of = on_disk, rows_of
        self._items: dict[int, _Item | _Extent] = {}
        self._file: Any = None
        self._next_number = 0

    def append(self, item: _Item) -> int:
        """Give the item's number."""
        self[number := self._next_number] = item
        return number

    def sort(self, key: Callable[[int], Any]) -> None:
        """Put the items in the order of a function of their numbers."""
        self._items = {number: self._items[number] for number in sorted(self._items, key=key)}

    def __setitem__(self, number: int, item: _Item) -> None:
        self._next_number = max(self._next_number, number + 1)
        if not self.on_disk or self._rows_of(item) < self._fewest_rows:
            self._items[number] = item
            return
        content, place = pickle.dumps(item, pickle.HIGHEST_PROTOCOL), self._items.get(number)
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(prefix="townmet")  # noqa: SIM115
                weakref.finalize(self, self._file.raw.close)
            if not isinstance(place, _Extent) or place.room < len(content):
                place = _Extent(self._file.seek(0, 2), len(content))
            self._file.seek(place.start)
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            raise write_failure(Path(tempfile.gettempdir(), "townmet's rows"), error) from error
        self._items[number] = place

    def __getitem__(self, number: int) -> _Item:
        if not isinstance(item := self._items[number], _Extent):
            return item
        self._file.seek(item.start)
        return pickle.load(self._file)

    def __delitem__(self, number: int) -> None:
        del self._items[number]

    def __contains__(self, number: object) -> bool:
        return number in self._items

    def __iter__(self) -> Iterator[int]:
        return iter(list(self._items))

    def __len__(self) -> int:
        return len(self._items)
