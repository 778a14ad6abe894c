"""Every format on an archive of each shipped config, made from the synthetic sample."""

import pytest

import townmet
from support import FARMS, ROOT, SAMPLE, SAMPLE_STATIONS, write
from townmet.export.writers import FORMATS

CONFIGS = sorted((ROOT / "configs").glob("*.toml"))
OUTS = {"csv": "a.csv", "parquet": "a.parquet", "gpkg": "a.gpkg", "netcdf-grid": "a.nc"}
NEEDS = {name: {"precip"} for name in ("dssat", "apsim", "pcse")} | {"aquacrop": {"precip", "et0"}}


@pytest.mark.parametrize("config", CONFIGS, ids=lambda path: path.stem)
def test_every_format_is_written_or_names_the_variable_it_lacks(config, tmp_path):
    chosen = townmet.load_settings(config, {"sources": []})
    archive, targets = tmp_path / "archive", write(tmp_path / "codes.txt", "\n".join(FARMS[1:4]))
    span = {"start": "2023-12-30", "end": "2024-01-02"}
    townmet.run(SAMPLE, archive, stations=SAMPLE_STATIONS, targets=targets, settings=chosen, **span)
    with townmet.open_archive(archive) as opened:
        stored = set(opened.data_vars)
    for name in FORMATS.keys() - {"postgis"}:  # tests/systems has a server for that
        out = tmp_path / OUTS.get(name, name)
        if NEEDS.get(name, set()) <= stored:
            written = townmet.export_archive(archive, out, format=name)
            assert min((tmp_path / path).stat().st_size for path in written) > 100
        else:
            with pytest.raises(townmet.InputError, match=r"output\.extra"):
                townmet.export_archive(archive, out, format=name)
    for name in ("hours.nc", "hours.csv"):
        assert townmet.hourly(archive, tmp_path / name).exists()
