import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from support import PASSWORD, free_port, is_listening, output_of, program, wait_for, write


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that the others run beside it."""
    items.sort(key=lambda item: item.name != "test_a_winter_of_mornings")


@pytest.fixture(scope="module")
def database():
    initdb = Path(program("initdb", "usr/lib/postgresql/*/bin/initdb"))
    owner = {"user": "postgres"} if os.geteuid() == 0 else {}  # PostgreSQL will not run as root
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, "postgres")
        port, control = (
            free_port(),
            [initdb.with_name("pg_ctl"), "-D", f"{folder}/data", "-l", f"{folder}/log", "-w"],
        )
        secret = write(Path(folder) / "secret", PASSWORD)
        output_of(
            initdb,
            "-D",
            f"{folder}/data",
            "-U",
            "gis",
            "-E",
            "UTF8",
            "-A",
            "scram-sha-256",
            "--pwfile",
            secret,
            cwd=folder,
            **owner,
        )
        output_of(
            *control, "-o", f"-h 127.0.0.1 -p {port} -k {folder}", "start", cwd=folder, **owner
        )
        try:
            yield f"postgresql://gis:{PASSWORD.replace('/', '%2F')}@127.0.0.1:{port}/postgres"
        finally:
            output_of(*control, "-m", "immediate", "stop", cwd=folder, **owner)


@pytest.fixture(scope="module")
def pooled(database):
    """The same database through PgBouncer, whose clients all share one session."""
    server, port = database.rpartition(":")[2].partition("/")[0], free_port()
    owner = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        users = write(Path(folder) / "users", f'"gis" "{PASSWORD}"\n')
        config = write(
            Path(folder) / "pgbouncer.ini",
            f"[databases]\npostgres = host=127.0.0.1 port={server}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {users}\n"
            "pool_mode = transaction\ndefault_pool_size = 1\n",
        )
        command = [program("pgbouncer", "usr/sbin/pgbouncer"), "-q", config]
        with subprocess.Popen(command, cwd=folder, **owner) as pooler:
            try:
                wait_for(lambda: is_listening(port))
                yield database.replace(f":{server}/", f":{port}/")
            finally:
                pooler.kill()


@pytest.fixture
def page():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(
            viewport={"width": 1280, "height": 900}, has_touch=True, timezone_id="Pacific/Apia"
        )
        errors, hosts = [], set()
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: hosts.update(re.findall("//([^:/]+)", request.url)[:1]))
        yield page
        browser.close()
    assert not errors and hosts == {"127.0.0.1"}
