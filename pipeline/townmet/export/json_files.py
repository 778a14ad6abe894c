"""JSON: the tidy table as a list of rows, with its columns' meanings and its credits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from townmet.common.files import replacing
from townmet.export.options import Options
from townmet.export.rows import PLACE_COLUMNS, place_columns
from townmet.summaries.selection import Selection


def write_json(selection: Selection, out: str, options: Options) -> list[Path]:
    """Rows run period by period. A blank is a null."""
    described = selection.columns(selection.with_flags())
    described |= PLACE_COLUMNS if options.with_place else {}
    columns = {name: {"title": c.long_name, "unit": c.label} for name, c in described.items()}
    with replacing(Path(out)) as partial, partial.open("w", encoding="utf-8") as file:
        file.write(f'{{"about": {json.dumps(selection.credits)},\n')
        file.write(f'"columns": {json.dumps(columns)},\n"rows": [')
        for number, piece in enumerate(selection.by_time(selection.with_flags(), 100_000)):
            cells = {selection.id_name: piece.targets.index.to_numpy(object)}
            for name, times in selection.timeline.columns(piece.periods).items():
                cells[name] = times.astype(str) if times.dtype.kind == "M" else times
            cells |= place_columns(piece, options) | piece.values
            flat = map(np.ravel, np.broadcast_arrays(*cells.values()))
            rows = pd.DataFrame(dict(zip(cells, flat, strict=True)))
            file.write(
                "," * bool(number) + rows.to_json(orient="records", double_precision=6)[1:-1]
            )
        file.write("]}\n")
    return [Path(out)]
