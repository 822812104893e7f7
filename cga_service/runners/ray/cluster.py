"""The one place where Ray is started or joined."""

import logging
import os
import re
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from cga_service.model.errors import InputError, UnavailableError, within
from cga_service.runners.ray.loopback import check_loopback
from cga_service.runners.ray.release import EMBEDDING_REMEDY, check_release
from cga_service.runners.stop import handlers_restored
from cga_service.system.events import EventLog
from cga_service.system.machine import cores
from cga_service.system.processes import kill_tree
from cga_service.system.supervision.reaper import Reaper

_log = EventLog(__name__)

_OBJECT_STORE_BYTES = 400_000_000  # designs and results are small; Ray's default is 30% of memory
_CONNECT_SECONDS = 10.0
_START_ATTEMPTS = 3
_TOO_SLOW = re.compile("timed out|timeout", re.IGNORECASE)
_OTHER_RELEASE = re.compile("version mismatch", re.IGNORECASE)


@dataclass(frozen=True)
class Cluster:
    """The Ray that this process is connected to."""

    embedded: bool
    """Whether `ray_cluster` started it, on this machine alone."""
    address: str | None = None
    processes: tuple[psutil.Process, ...] = ()
    """An embedded Ray's own, without its workers: a simulator may well reach a licence server."""

    def check(self) -> None:
        """Raise if it has left loopback. Call it now and then: Ray opens some ports late."""
        check_loopback(self.processes)


_lock = threading.RLock()
_users = 0
_current: tuple[Cluster, ExitStack] | None = None


@contextmanager
def ray_cluster(
    address: str | None = None,
    *,
    cpus: int | None = None,
    resources: Mapping[str, float] | None = None,
) -> Iterator[Cluster]:
    """Join the cluster at `address`, or else start a Ray that speaks only on loopback.

    `cpus` and `resources` are what such an embedded Ray declares. A connection that the process
    already has is shared, whoever made it. One made here lasts until its last user leaves; the
    thread that made it should outlive the others, as Linux ends Ray's processes with it.
    """
    global _users, _current
    with _lock:
        if _current is None:
            with ExitStack() as stack:
                _current = _connect(address, cpus, resources, stack), stack.pop_all()
        cluster = _current[0]
        if address not in (None, "auto", cluster.address):
            raise InputError(f"cannot join Ray at {address}: this process already uses another Ray")
        _users += 1
    try:
        yield cluster
    finally:
        with _lock:
            _users -= 1
            if not _users and _current:
                ending, _current = _current[1], None
                ending.close()


def private_environment(home: Path) -> dict[str, str]:
    """The variables under which Ray's own processes stay on loopback. Prepares `home` for it.

    Even with usage statistics off, a head asks cloud metadata addresses where it runs, unless it
    finds a cluster's configuration in its home. Workers must be given the real home back.
    """
    (home / "ray_bootstrap_config.yaml").write_text("{}\n", encoding="utf-8")
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


def _connect(
    address: str | None, cpus: int | None, resources: Mapping[str, float] | None, stack: ExitStack
) -> Cluster:
    is_connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    embedded = not is_connected and address in (None, "local")
    check_release(embedded=embedded)
    if is_connected:
        return Cluster(embedded=False, address=address)
    if embedded:
        processes = _start_patiently(cpus or cores(), dict(resources or {}), stack)
        _log.info("ray_started", "started Ray on this machine")
        return Cluster(embedded=True, address=address, processes=processes)
    assert address is not None
    _check_reachable(address)
    _init(stack, f"cannot join Ray at {address}", address=address)
    _log.info("ray_joined", f"joined Ray at {address}", address=address)
    return Cluster(embedded=False, address=address)


def _start_patiently(
    cpus: int, resources: dict[str, float], stack: ExitStack
) -> tuple[psutil.Process, ...]:
    """Ray gives its own processes a fixed time to start, which a busy machine can overrun."""
    attempts = 0
    while True:
        attempts += 1
        try:
            with ExitStack() as own:
                processes = _start(cpus, resources, own)
                stack.enter_context(own.pop_all())
            return processes
        except UnavailableError as error:
            if not _TOO_SLOW.search(str(error)):
                raise
            if attempts == _START_ATTEMPTS:
                remedy = "the machine may be overloaded; the backend 'local' needs no Ray"
                raise error.with_remedy(remedy) from None
            _log.warning("ray_slow", "Ray timed out while starting; trying again")


def _start(cpus: int, resources: dict[str, float], stack: ExitStack) -> tuple[psutil.Process, ...]:
    real_home = str(Path.home())
    home = stack.enter_context(tempfile.TemporaryDirectory(prefix="cga-ray-"))
    private = private_environment(Path(home))
    while_starting = {name: private.pop(name) for name in ("HOME", "PYTHONUSERBASE")}
    defaults = {
        "RAY_DEDUP_LOGS": "0",  # else Ray drops simulators' lines that look alike
        # Ray warns of four times this many workers, and by default it is the number of cores.
        "RAY_worker_maximum_startup_concurrency": str(max(cores(), 8)),
        # By default Ray lowers its actors' priority, and any other program then starves the study.
        "RAY_worker_niceness": "0",
        # Processes that Ray starts in advance lack our `runtime_env`, so none would ever be used.
        "RAY_enable_worker_prestart": "0",
        "RAY_prestart_worker_first_driver": "0",
    }
    private |= {name: os.environ.get(name, value) for name, value in defaults.items()}
    # Under `uv run`, Ray would copy the working folder and install the project again.
    private["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "0"
    stack.callback(_reread_settings)
    stack.enter_context(_environment(private))
    if "ray" in sys.modules and not _reread_settings():
        raise UnavailableError(
            "this release of Ray can be embedded only by the first run to import it",
            remedy=EMBEDDING_REMEDY,
        )
    import ray

    reaper = stack.enter_context(Reaper())
    before = set(psutil.Process().children())
    try:
        with _environment(while_starting):
            _init(
                stack,
                "Ray did not start",
                address="local",
                num_cpus=cpus,
                resources=resources,
                object_store_memory=_OBJECT_STORE_BYTES,
                include_dashboard=False,
                runtime_env={"env_vars": {"HOME": real_home}},
                _node_ip_address="127.0.0.1",
            )
    except BaseException:
        for process in _started_under(home, before):
            kill_tree(process.pid)
        raise
    processes = _started_under(home, before)
    for process in processes:
        reaper.watch(process.pid)
    nodes = ray.nodes()  # type: ignore[no-untyped-call]
    check_loopback(processes, [node["NodeManagerAddress"] for node in nodes])
    return processes


def _init(stack: ExitStack, failure: str, **arguments: Any) -> None:
    import ray

    stack.callback(ray.shutdown)
    try:
        with handlers_restored(), warnings.catch_warnings():  # Ray takes SIGTERM for itself
            warnings.filterwarnings("ignore", "Tip: ", FutureWarning)  # meant for programmers
            ray.init(logging_level=logging.ERROR, **arguments)
    except SystemExit:  # Ray's handler ran: ours must hear of the signal too
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM) from None
    except Exception as error:
        cause, remedy = " ".join(str(error).split()), ""
        if _OTHER_RELEASE.search(cause):
            remedy = "install this package beside the cluster's own Python and Ray"
        raise UnavailableError(f"{failure}: {cause}", remedy=remedy) from error


def _reread_settings() -> bool:
    """Ray reads its variables once, and the program may have imported it long before.

    This takes private names. False if this release lacks them.
    """
    try:
        constants: Any = import_module("ray._private.ray_constants")
        core: Any = import_module("ray._raylet")
        constants.ENABLE_RAY_CLUSTER = constants.env_bool(
            constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
        )
        uv = "RAY_ENABLE_UV_RUN_RUNTIME_ENV"
        setattr(constants, uv, constants.env_bool(uv, True))
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()
    except (ImportError, AttributeError, TypeError):
        return False
    return True


def _started_under(home: str, before: set[psutil.Process]) -> tuple[psutil.Process, ...]:
    """Ray's processes among our new descendants. Another thread may have started others."""
    found = []
    for child in set(psutil.Process().children()) - before:
        with suppress(psutil.Error):
            if child.environ().get("HOME") == home and any("ray" in a for a in child.cmdline()[:3]):
                found += [child, *child.children(recursive=True)]
    return tuple(found)


def _check_reachable(address: str) -> None:
    """Ray itself would try for many minutes."""
    if address == "auto":
        if (named := os.environ.get("RAY_ADDRESS") or "auto") != "auto":  # Ray would use that
            with within("RAY_ADDRESS"):
                _check_reachable(named)
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not (host and port.isdecimal() and int(port) < 2**16):
        raise InputError(
            f"the Ray address must be HOST:PORT or 'auto', not {address!r}: the study runs beside "
            "its store, so start this on a node of the cluster, or with `ray job submit`"
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise UnavailableError(f"cannot reach Ray at {address}: {reason}") from None


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
