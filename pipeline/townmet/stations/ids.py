"""The different ids that one station goes by."""

import re


def climate_id(station: str) -> str:
    """ECCC's id for a Canadian GHCN id, which has two spellings; any other id as it is."""
    return station[4:] if re.fullmatch(r"CA[0N]0\w{7}", station) else station
