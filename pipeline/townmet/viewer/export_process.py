"""The process that writes one large download.

It reads its job from the viewer, and gives back the export's messages or its error, both pickled.
"""

import pickle
import sys
from dataclasses import replace

from townmet.common.errors import TownmetError
from townmet.common.messages import gathering
from townmet.common.workers import keep_freed_memory
from townmet.export.writers import write_selection
from townmet.summaries.selection import select


def main() -> None:
    keep_freed_memory()
    folder, question, about, out, format_, options = pickle.load(sys.stdin.buffer)
    try:
        with gathering(pass_on=False) as messages:
            write_selection(replace(select(folder, question), about=about), out, format_, options)
        pickle.dump(messages, sys.stdout.buffer)
    except (TownmetError, OSError) as error:
        pickle.dump(error, sys.stdout.buffer)


if __name__ == "__main__":
    main()
