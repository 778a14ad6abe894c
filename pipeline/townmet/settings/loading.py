"""Settings from the defaults, a TOML file and `--set`, with their mistakes named."""

import glob
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from townmet.common.errors import InputError, closest
from townmet.common.files import PathLike, as_path
from townmet.elements.catalogue import quantities
from townmet.parsing.sources import as_text, load
from townmet.settings.model import Settings, SourceSettings, column_roles, none_if_blank

_PATHS = (
    "inputs",
    "stations",
    "targets",
    "dem",
    "out",
    "overrides",
    "radiation.coefficients",
    "fetch.folder",
    "interpolation.climatology",
    "viewer.zones",
)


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

    Examples
    --------
    >>> townmet.load_settings("configs/sample.toml", {"radiation.kt": 0.19}).radiation.kt
    0.19
    """
    config = None if config is None else as_path(config)
    folder = Path() if config is None else config.parent
    from_file = _flatten(read_toml(config)) if config is not None else {}
    for key in from_file.keys() & _PATHS:
        from_file[key] = _anchored(from_file[key], folder)
    if "sources" in from_file:
        from_file["sources"] = _sources(from_file["sources"], f"{config}: ", folder)
    if "publish" in from_file:
        from_file["publish"] = _destinations(from_file["publish"], f"{config}: ", folder)
    if isinstance(overrides, str):
        overrides = [overrides]
    if not isinstance(overrides, Mapping):
        overrides = dict(map(parse_assignment, overrides))
    given = _flatten(overrides)
    if "sources" in given:
        given["sources"] = _sources(given["sources"], "", Path())
    if "publish" in given:
        given["publish"] = _destinations(given["publish"], "", Path())
    for key in from_file | given:
        _check_key(key, "" if key in given else f"{config}: ")
    try:
        return Settings.model_validate(_nested(from_file | given)).read_from(config)
    except ValidationError as error:
        key, phrase = _fault(error)
        where = f"{config}: " if key in from_file and key not in given else ""
        raise InputError(where + phrase) from None


def _sources(entries: Any, where: str, folder: Path) -> list[SourceSettings]:
    """Read the `[[sources]]` entries. Keys may be written with or without `input.` before them."""
    if not isinstance(entries, list | tuple) or not all(isinstance(e, Mapping) for e in entries):
        raise InputError(f"{where}sources should be a list of tables, each headed [[sources]].")
    sources = []
    for number, entry in enumerate(entries, 1):
        here, keys = f"{where}source {number}: ", _flatten(entry)
        path = keys.pop("path", None)
        if not isinstance(path, str | Path) or not none_if_blank(path):
            raise InputError(f"{here}it needs a path: one file, folder or pattern.")
        own = {key: keys.pop(key) for key in keys.keys() & {"stale_days", "keep_days"}}
        keys = {f"input.{key.removeprefix('input.')}": value for key, value in keys.items()}
        for key in keys:
            _check_key(key, here)
        try:
            sources.append(
                SourceSettings.model_validate(
                    _nested(keys) | own | {"path": _anchored(path, folder)}
                )
            )
        except ValidationError as error:
            raise InputError(here + _fault(error)[1]) from None
    return sources


def _destinations(entries: Any, where: str, folder: Path) -> list[dict[str, Any]]:
    """Read the `[[publish]]` entries, and resolve their paths. `publish` checks their keys."""
    if not isinstance(entries, list | tuple) or not all(isinstance(e, Mapping) for e in entries):
        raise InputError(f"{where}publish should be a list of tables, each headed [[publish]].")
    destinations = [_flatten(entry) for entry in entries]
    for keys in destinations:
        is_database = str(keys.get("format")).lower() == "postgis"
        for name in keys.keys() & ({"zones"} if is_database else {"zones", "out"}):
            if not (text := str(keys[name])).startswith("$") and "://" not in text:
                keys[name] = str(_anchored(text, folder))
                if text.endswith("/"):
                    keys[name] += "/"
    return destinations


def _nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, last = key.split(".")
        branch = tree
        for section in sections:
            if not isinstance(branch.get(section), dict):
                branch[section] = {}
            branch = branch[section]
        branch[last] = value
    return tree


def _fault(error: ValidationError) -> tuple[str, str]:
    """Give the key of the first wrong setting, and a sentence that says what is wrong."""
    fault = error.errors()[0]
    depth = 1 if fault["loc"][0] in _PATHS else 2
    key = ".".join(map(str, fault["loc"][:depth]))
    reason = re.sub("^(Input|Value error, it) ", "it ", fault["msg"]).removeprefix("Value error, ")
    return key, f"{key} is {fault['input']!r}, but {reason}."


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
    """Split `KEY=VALUE`. A list, table or quoted value is read as TOML, and any other as text."""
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
    path = as_path(value.replace("\\", "/"))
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
    if key in known or key.startswith("radiation.coefficients."):
        return
    # A shared section would make any two names look alike, so the last words are compared too.
    section, _, last = key.rpartition(".")
    by_last_word = {name.rpartition(".")[2]: name for name in reversed(known)}
    by_last_word |= {n.rpartition(".")[2]: n for n in known if n.rpartition(".")[0] == section}
    close = closest(last, by_last_word)
    alike = [name for name in known if section and name.startswith(f"{section}.")]
    sections = list(Settings.model_fields)
    hint = (
        f" Did you mean {by_last_word[close]}?"
        if close
        else f" These are: {', '.join(alike or sections)}."
    )
    raise InputError(f"{where}{key} is not a setting.{hint}")
