"""The latest readings within the day, which an archive keeps from one adding run to the next.

A day may be delivered over several mornings, in files that are overwritten or cleared away. With
its earlier readings at hand, it is completed all the same.
"""

import json
import os
import zipfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from townmet.common.days import SECONDS_A_DAY
from townmet.common.errors import TownmetError
from townmet.common.files import replacing
from townmet.settings.model import InputSettings
from townmet.stations.records import ColumnUse, Records, Site

KEPT_DAYS = 35  # back from each station's latest reading
_EDGE_DAYS = 2  # at either end of an older delivery, where a day may go on in the next
_FEW_ROWS = 48  # files with fewer are read back together
_NOT_VALUES = ["file", "kind", "site", "day", "time", "zone", "line", "version"]


def path_of_readings(archive: Path) -> Path:
    return archive / "runs" / ".readings"


@dataclass
class KeptReadings:
    """A table with a row for each reading, in the order of delivery."""

    rows: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_NOT_VALUES))
    whole_files: set[str] = field(default_factory=set)  # none of whose readings has been dropped

    @classmethod
    def of(cls, archive: Path) -> "KeptReadings":
        path = path_of_readings(archive)
        try:
            with np.load(path) as stored:
                texts = json.loads(stored["texts"].tobytes())
                rows = pd.DataFrame({name: stored[f"of_{name}"] for name in texts["names"]})
            for name, distinct in texts["columns"].items():
                rows[name] = np.array(distinct, object)[rows[name]]
        except FileNotFoundError:
            return cls()
        except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
            raise TownmetError(
                f"{path} is damaged ({error}). Restore it, or delete it: then a day that is not "
                "yet complete is lost, unless its files are still there."
            ) from None
        return cls(rows, set(texts["whole_files"]))

    def save(self, archive: Path) -> None:
        if not len(self.rows):
            return
        arrays, columns = {name: own.to_numpy() for name, own in self.rows.items()}, {}
        for name in ("file", "kind", "site", "zone"):
            arrays[name], distinct = pd.factorize(arrays[name])
            columns[name] = list(distinct)
        about = {"names": list(arrays), "columns": columns, "whole_files": sorted(self.whole_files)}
        members = {f"of_{name}": cells for name, cells in arrays.items()}
        members["texts"] = np.frombuffer(json.dumps(about).encode(), "uint8")
        with replacing(path_of_readings(archive)) as partial, partial.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **members)

    def holds(self, file: Path) -> bool:
        """Whether all of a file's readings are here, so that it need not be read again."""
        return full_name(str(file)) in self.whole_files

    def without_those_of(self, parts: Sequence[Records]) -> "KeptReadings":
        """Drop the readings that their own file, read again, still spans and so speaks for."""
        if not (parts and len(self.rows)):
            return self
        spans = (
            _table_of([(0, part) for part in parts]).assign(stamp=_stamps).groupby("file")["stamp"]
        )
        first, last = (self.rows["file"].map(spans.agg(end)) for end in ("min", "max"))
        stamps = _stamps(self.rows)
        is_spanned = (stamps == last) | ((stamps > first) & (stamps < last))
        return replace(self, rows=self.rows[~is_spanned])

    def with_added(self, parts: Sequence[tuple[int, Records]]) -> "KeptReadings":
        """Each part comes with the number of its entry in the config."""
        if not parts:
            return self
        new = _table_of(parts)
        days = new.groupby("site")["day"]
        new["is_edge"] = (new["day"] < days.transform("min") + _EDGE_DAYS) | (
            new["day"] > days.transform("max") - _EDGE_DAYS
        )
        rows = pd.concat([self.rows.assign(is_edge=False), new]) if len(self.rows) else new
        rows = rows.drop_duplicates(list(rows.columns.drop("is_edge")), keep="last")
        is_recent = rows["day"] > rows.groupby("site")["day"].transform("max") - KEPT_DAYS
        is_recent |= rows["is_edge"]
        whole = (self.whole_files | set(new["file"])) - set(rows["file"][~is_recent])
        kept = rows[is_recent].drop(columns="is_edge").reset_index(drop=True)
        return KeptReadings(kept, whole & set(kept["file"]))

    def as_records(self, names: Mapping[str, str]) -> list[tuple[int, Records]]:
        """The readings as if from their files, each with the number of its entry in the config.

        `names` has the name that a file goes by in this run, for its full one.
        """
        rows = self.rows
        is_small = rows.groupby("file")["day"].transform("size") < _FEW_ROWS
        files = rows["file"].mask(is_small, "")
        found = []
        for (file, kind), own in rows.groupby([files, "kind"], sort=False):
            about, (site, sites) = json.loads(kind), pd.factorize(own["site"])
            line, members = own["line"].to_numpy("uint32"), tuple[str, ...]()
            if not file:
                number, distinct = pd.factorize(own["file"])
                line, members = (
                    number.astype("uint32") + 1,
                    tuple(names.get(f, f) for f in distinct),
                )
            records = Records(
                names.get(file, file) or Records.name_for(members),
                about["format"],
                [Site(*json.loads(text)) for text in sites],
                site.astype("int32"),
                own["day"].to_numpy("int32"),
                line,
                {name: own[name].to_numpy("float32", copy=True) for name in about["elements"]},
                tuple(ColumnUse(*use) for use in about["columns"]),
                options=InputSettings(**about["options"]),
                time=own["time"].to_numpy("int32"),
                zone=own["zone"].to_numpy(object),
                version=own["version"].to_numpy("int8"),
                files=members,
                stamped_at_end=about["stamped_at_end"],
                day_settled=True,
                is_subdaily=True,
                credit=about["credit"],
            )
            found.append((about["source"], records))
        return found


def full_name(file: str) -> str:
    """Links are not followed. A feed's many names are mostly full already."""
    is_full = file.startswith("/") and "/." not in file
    return file if is_full else os.path.abspath(file)  # noqa: PTH100


def _stamps(rows: pd.DataFrame) -> pd.Series:
    return rows["day"].astype("int64") * SECONDS_A_DAY + rows["time"]


def _table_of(parts: Sequence[tuple[int, Records]]) -> pd.DataFrame:
    columns = defaultdict(list)
    elements = list(dict.fromkeys(name for _, part in parts for name in part.values))
    for entry, part in parts:
        about = {
            "source": entry,
            "format": part.format,
            "elements": list(part.values),
            "columns": part.columns,
            "options": part.options.model_dump(exclude_defaults=True),
            "stamped_at_end": part.stamped_at_end,
            "credit": part.credit,
        }
        files = np.array([full_name(name) for name in part.files or [part.file]], object)
        own = {
            "file": files[part.line - 1] if part.files else files[0],
            "kind": np.array(json.dumps(about), object),
            "site": np.array([json.dumps(site) for site in part.sites], object)[part.site],
            "day": part.day,
            "time": part.time,
            "zone": np.array("", object) if part.zone is None else part.zone,
            "line": np.uint32(0) if part.files else part.line,
            "version": np.int8(0) if part.version is None else part.version,
        } | {name: part.values_of(name) for name in elements}
        for name, cells in own.items():
            columns[name].append(
                np.broadcast_to(np.array(cells, object if name == "file" else None), part.rows)
            )
    return pd.DataFrame({name: np.concatenate(cells) for name, cells in columns.items()})
