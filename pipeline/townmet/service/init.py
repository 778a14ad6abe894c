"""`init`: a folder from which the daily service can run."""

import getpass
import re
import sys
from importlib import resources
from pathlib import Path
from string import Template

from townmet.checks.overrides import COLUMNS
from townmet.common.errors import InputError
from townmet.common.files import PathLike, as_path, write_text

# In a path: control characters, bytes that are not UTF-8, quotes, a backslash, $, a final space.
_NOT_FOR_SYSTEMD = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\"'\\$]| \Z")
_SUBSCRIPTION = "feed/sr3/subscribe/townmet.conf"  # where Sarracenia looks for it
_REPORTS = "feed/swob"


def init(folder: PathLike, *, user: str | None = None) -> list[Path]:
    """Write a commented config, an empty overrides file, systemd units and pinned versions.

    It also writes the subscription to the hourly feed of Alberta's farm stations, and makes the
    folder for their reports. Nothing is received until `townmet-feed.service` is started.

    Parameters
    ----------
    folder
        The site's folder. It will hold the downloads and the archive too.
    user
        The account that the service runs as. By default yours; for root, `townmet`.

    Returns
    -------
    list of Path
        The files written.

    Raises
    ------
    InputError
        If systemd cannot take the folder's name, or one of the files exists. Nothing is written.

    Examples
    --------
    >>> sorted(path.name for path in townmet.init("out/site"))[-1]
    'townmet.toml'
    """
    site = as_path(folder).absolute()
    user = user or ("townmet" if getpass.getuser() == "root" else getpass.getuser())
    if not re.fullmatch(r"[\w.@-]+", user):
        raise InputError(f"--user is {user!r}, which is not the name of an account.")
    for name in (str(site), sys.executable):
        if found := _NOT_FOR_SYSTEMD.search(name):
            raise InputError(f"systemd cannot take the {found[0]!r} in {name!r}.")
    words = {"site": site, "python": sys.executable, "user": user}
    words = {key: str(text).replace("%", "%%") for key, text in words.items()}
    texts = {"overrides.csv": ",".join(COLUMNS) + "\n"}
    for template in (resources.files(__package__) / "site_files").iterdir():
        text = template.read_text("utf-8")
        if template.name == "subscription.conf":  # its variables are Sarracenia's to fill in
            texts[_SUBSCRIPTION] = text
        else:
            texts[template.name] = Template(text).substitute(words)
    paths = {site / name: texts[name] for name in sorted(texts)}
    if present := [path for path in paths if path.exists()]:
        raise InputError(f"{present[0]} exists already. Nothing was written.")
    for path, text in paths.items():
        write_text(path, text)
    (site / _REPORTS).mkdir(exist_ok=True)
    return list(paths)
