"""Settings from the defaults, a TOML file and `--set`, with their mistakes named."""

import glob
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from townmet.common.errors import InputError, suggestion
from townmet.common.files import PathLike
from townmet.elements.catalogue import quantities
from townmet.settings.model import Settings, column_roles, none_if_blank
from townmet.tables.sources import load
from townmet.tables.text import as_text

_PATHS = ("inputs", "stations", "targets", "dem", "out", "radiation.coefficients", "fetch.folder")


def load_settings(
    config: PathLike | None = None, overrides: Mapping[str, Any] | Iterable[str] = ()
) -> Settings:
    """The defaults, changed by a TOML file and then by overrides.

    Parameters
    ----------
    config
        A TOML file. Relative paths in it are relative to it.
    overrides
        Single settings, as `{"radiation.kt": 0.19}` or `["radiation.kt=0.19"]`.

    Returns
    -------
    Settings
        Checked and unchangeable, for the `settings` argument of the other functions.

    Raises
    ------
    InputError
        Naming the file or setting that is wrong.
    """
    from_file = _flatten(read_toml(config)) if config is not None else {}
    for key in from_file.keys() & _PATHS:
        from_file[key] = _anchored(from_file[key], Path(config or "").parent)
    if isinstance(overrides, str):
        overrides = [overrides]
    given = _flatten(
        overrides if isinstance(overrides, Mapping) else dict(map(parse_assignment, overrides))
    )
    tree: dict[str, Any] = {}
    for key, value in (from_file | given).items():
        _check_key(key, "" if key in given else f"{config}: ")
        *sections, last = key.split(".")
        branch = tree
        for section in sections:
            if not isinstance(branch.get(section), dict):
                branch[section] = {}
            branch = branch[section]
        branch[last] = value
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"][: 1 if fault["loc"][0] in _PATHS else 2]))
        reason = re.sub("^(Input|Value error, it) ", "it ", fault["msg"]).removeprefix(
            "Value error, "
        )
        where = f"{config}: " if key in from_file and key not in given else ""
        raise InputError(f"{where}{key} is {fault['input']!r}, but {reason}.") from None


def read_toml(path: PathLike) -> dict[str, Any]:
    source = load(path)
    if not source.data.strip():
        return {}
    text = as_text(source).data.decode().replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. "
            "Text needs straight quotes, numbers a decimal point, and paths forward slashes."
        ) from None


def parse_assignment(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, the value as TOML where it is a list, a table or quoted, and as text
    otherwise.
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals or not key:
        raise InputError(f"{text!r} should be KEY=VALUE, such as interpolation.power=2.")
    try:
        return key, tomllib.loads(f"value = {value}")["value"] if value[:1] in "[{\"'" else value
    except tomllib.TOMLDecodeError:
        return key, value


def _flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = prefix + key.strip().lower().replace("-", "_")
        flat |= _flatten(value, name + ".") if isinstance(value, Mapping) else {name: value}
    return flat


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if not isinstance(value, str) or none_if_blank(value) is None:
        return value
    path = Path(value.replace("\\", "/")).expanduser()
    # `configs/../out` reads better as `out`, which is the same place unless the folder is a link.
    while path.parts[:1] == ("..",) and folder.name not in ("", "..") and not folder.is_symlink():
        folder, path = folder.parent, Path(*path.parts[1:])
    return (Path(glob.escape(str(folder))) if re.search(r"[*?]", value) else folder) / path


def setting_names() -> list[str]:
    names = []
    for name, field in Settings.model_fields.items():
        inner = getattr(field.annotation, "model_fields", None)
        names += [f"{name}.{key}" for key in inner] if inner else [name]
    return names


def _check_key(key: str, where: str) -> None:
    known = setting_names() + [f"input.columns.{role}" for role in column_roles()]
    known += [f"input.units.{quantity}" for quantity in quantities()]
    if key not in known and not key.startswith("radiation.coefficients."):
        alike = [name for name in known if name.rpartition(".")[2] == key.rpartition(".")[2]]
        raise InputError(f"{where}{key} is not a setting. {suggestion(key, alike or known)}")
