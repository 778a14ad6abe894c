"""One download as a job, and the process that writes a large one.

The process reads its job from the viewer, and gives back the job's messages or its error, pickled.
"""

import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from townmet.common.errors import TownmetError
from townmet.common.messages import gathering
from townmet.common.workers import keep_freed_memory
from townmet.export.maps import map_figure
from townmet.export.options import Options
from townmet.export.writers import write_selection
from townmet.summaries.question import Question
from townmet.summaries.selection import Selection, select, select_one_period
from townmet.summaries.zones import Zones
from townmet.viewer.queries import in_zone

PICTURE = "png"


@dataclass(frozen=True)
class Job:
    folder: Path
    format: str  # one of `export`'s, or a picture
    question: Question
    options: Options
    zone: tuple[Zones, pd.DataFrame] | None
    about: Mapping[str, str] | None
    outlines: pd.Series | None  # of all zones, to draw on a picture

    def selection(self) -> Selection:
        """Select what is asked for. No value is read yet."""
        if self.format == PICTURE:
            selection = select_one_period(self.folder, self.question, None)
        else:
            selection = select(self.folder, self.question)
        selection = replace(selection, about=self.about)
        return in_zone(selection, self.zone) if self.zone else selection

    def write(self, selection: Selection, out: Path) -> None:
        if self.format == PICTURE:
            map_figure(selection, selection.shown, None, None, self.outlines).savefig(out, dpi=150)
            selection.warn_of_blanks()
        else:
            write_selection(selection, str(out), self.format, self.options)


def main() -> None:
    keep_freed_memory()
    job, out = pickle.load(sys.stdin.buffer)
    try:
        with gathering(pass_on=False) as messages:
            job.write(job.selection(), out)
        pickle.dump(messages, sys.stdout.buffer)
    except (TownmetError, OSError) as error:
        pickle.dump(error, sys.stdout.buffer)


if __name__ == "__main__":
    main()
