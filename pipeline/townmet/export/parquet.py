"""Parquet: the tidy table with typed columns, each with its unit in its metadata."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from townmet.common.errors import require_extra
from townmet.common.files import replacing
from townmet.export.options import Options
from townmet.export.rows import PLACE_COLUMNS, place_columns
from townmet.summaries.selection import Selection


def write_parquet(selection: Selection, out: str, options: Options) -> list[Path]:
    """Rows run period by period. A blank is a null."""
    require_extra("parquet", "pyarrow")
    import pyarrow as pa
    import pyarrow.parquet

    schema = _schema(selection, options)
    with (
        replacing(Path(out)) as partial,
        pyarrow.parquet.ParquetWriter(partial, schema, compression="zstd") as file,
    ):
        for piece in selection.by_time(selection.with_flags()):
            columns = {selection.id_name: piece.targets.index.to_numpy(object)}
            columns |= selection.timeline.columns(piece.periods)
            columns |= place_columns(piece, options) | piece.values
            arrays = [
                pa.array(cells.ravel(), from_pandas=True)
                for cells in np.broadcast_arrays(*columns.values())
            ]
            file.write_table(pa.table(arrays, names=list(columns)).cast(schema))
    return [Path(out)]


def _schema(selection: Selection, options: Options) -> Any:
    import pyarrow as pa

    fields = [pa.field(selection.id_name, pa.string())]
    for name, cells in selection.timeline.columns(selection.periods[:1]).items():
        fields.append(pa.field(name, pa.array(cells.ravel()).type))
    described = (PLACE_COLUMNS if options.with_place else {}) | selection.columns(
        selection.with_flags()
    )
    for name, column in described.items():
        about = {"long_name": column.long_name, "units": column.units}
        fields.append(
            pa.field(name, pa.float64() if column.decimals else pa.int32(), metadata=about)
        )
    about_file = {
        "units": json.dumps({name: column.units for name, column in described.items()}),
        **selection.credits,
        "townmet_settings": json.dumps(selection.settings, sort_keys=True),
    }
    return pa.schema(fields, about_file)
