"""A real RabbitMQ on loopback, with a public exchange and an anonymous account as ECCC has."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager, suppress

import amqp
import psutil

from support import free_port, is_listening, program, wait_for, write

# The account `anonymous` may only read the exchange, into queues that bear its name.
_RIGHTS = {
    "anonymous": {
        "configure": "^q_anonymous",
        "write": "^q_anonymous",
        "read": "^q_anonymous|^xpublic$",
    },
    "announcer": {"configure": ".*", "write": ".*", "read": ".*"},
}
_DEFINITIONS = {
    "vhosts": [{"name": "/"}],
    "users": [{"name": name, "password": name, "tags": ""} for name in _RIGHTS],
    "permissions": [{"user": name, "vhost": "/", **own} for name, own in _RIGHTS.items()],
    "exchanges": [
        {"name": "xpublic", "vhost": "/", "type": "topic", "durable": True, "auto_delete": False}
    ],
}


@contextmanager
def running(command, log, **options):
    """A program that is stopped as systemd stops it: by SIGTERM to it and all its children."""
    with log.open("a") as output:
        process = subprocess.Popen(
            command, stdout=output, stderr=output, start_new_session=True, **options
        )
    try:
        yield process
    finally:
        family = []
        with suppress(psutil.NoSuchProcess, ProcessLookupError):
            family = psutil.Process(process.pid).children(recursive=True)
            os.killpg(process.pid, signal.SIGTERM)
        try:
            wait_for(lambda: process.poll() is not None and not any(map(_is_alive, family)), 60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


class Broker:
    """It keeps its port and its queues from one `started` block to the next."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.address = f"127.0.0.1:{self.port}"

    @contextmanager
    def started(self):
        # The script of this name on the PATH would change to the system's own account and folders.
        server = program("rabbitmq-server.own", "usr/lib/rabbitmq/bin/rabbitmq-server")
        epmd_port, folder = free_port(), self.folder
        definitions = write(folder / "definitions.json", json.dumps(_DEFINITIONS))
        config = f"listeners.tcp.1 = {self.address}\nload_definitions = {definitions}\n"
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": folder,
            "LANG": "C.UTF-8",
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(epmd_port),
            "ERL_FLAGS": "-kernel inet_dist_use_interface {127,0,0,1}",
            # A node that Erlang has named already does not try out a port on every address.
            "RABBITMQ_SERVER_START_ARGS": "-sname feed@localhost -start_epmd false",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 2 +sbwt none +sbwtdcpu none +sbwtdio none",
            "RABBITMQ_NODENAME": "feed@localhost",
            "RABBITMQ_CONF_ENV_FILE": write(folder / "env.conf", ""),
            "RABBITMQ_CONFIG_FILE": write(folder / "rabbitmq.conf", config),
            "RABBITMQ_ENABLED_PLUGINS_FILE": write(folder / "plugins", "[]."),
            "RABBITMQ_MNESIA_BASE": folder / "data",
            "RABBITMQ_LOG_BASE": folder / "log",
        }
        log = folder / "output.log"
        with running([program("epmd")], log, env=environment) as epmd:
            wait_for(lambda: is_listening(epmd_port))
            with running([server], log, env=environment, cwd=folder) as rabbit:
                wait_for(lambda: rabbit.poll() is not None or is_listening(self.port), 240)
                assert rabbit.poll() is None, log.read_text()
                assert _addresses_of(epmd) | _addresses_of(rabbit) <= {"127.0.0.1", "::1"}
                yield

    @contextmanager
    def channel(self):
        with amqp.Connection(self.address, "announcer", "announcer") as connection:
            yield connection.channel()


def _addresses_of(process):
    """Those on which a program and its children listen."""
    parent = psutil.Process(process.pid)
    sockets = [s for p in (parent, *parent.children(recursive=True)) for s in p.net_connections()]
    found = {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}
    assert found
    return found
