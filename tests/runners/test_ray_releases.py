"""No Ray, an old one, and one that has changed. `tests.platforms.installs` has real ones."""

import ast
import sys
import tomllib
from contextlib import ExitStack
from importlib import import_module
from importlib.metadata import PackageNotFoundError
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest
from packaging.requirements import Requirement

import cga_service as cga
from cga_service.runners.ray import cluster, release
from cga_service.runners.ray.loopback import check_loopback
from tests.runners.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def requirement(name, extra=None):
    needs = PROJECT["optional-dependencies"][extra] if extra else PROJECT["dependencies"]
    return next(need for need in map(Requirement, needs) if need.name == name)


@pytest.fixture
def fake_ray(monkeypatch):
    """A Ray that has none of the private names, and starts nothing."""
    for name in [name for name in sys.modules if name.startswith("ray.")]:
        monkeypatch.delitem(sys.modules, name)
    ray = SimpleNamespace(is_initialized=lambda: False, init=Mock(), shutdown=Mock())
    monkeypatch.setitem(sys.modules, "ray", ray)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    return ray


def connect(address=None):
    with ExitStack() as stack:
        return cluster._connect(address, 1, None, stack)


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_ray"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.14", True),
        ("darwin", "arm64", "3.13", True),
        ("linux", "x86_64", "3.15", False),
        ("darwin", "arm64", "3.15", False),
        ("linux", "ppc64le", "3.12", False),
        ("darwin", "x86_64", "3.12", False),
        ("win32", "AMD64", "3.12", False),
    ],
)
def test_ray_is_required_only_where_it_can_be_installed(system, machine, python, has_ray):
    there = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    assert requirement("ray").marker.evaluate(there) == has_ray


def test_the_range_of_ray_is_wide_and_its_pin_exact():
    for need in (requirement("ray"), requirement("ray", "tune")):
        tried = ["2.39", release.OLDEST, "2.60", release.TESTED, "2.99"]
        assert list(need.specifier.filter(tried)) == tried[1:]
    assert f"\nray=={release.TESTED}." in (ROOT / "constraints.txt").read_text()


def test_no_psycopg_is_allowed_that_hangs_on_a_silent_database():
    allowed = requirement("psycopg", "postgresql").specifier
    assert list(allowed.filter(["3.2.1", "3.2.10", "3.2.11"])) == ["3.2.11"]


@pytest.mark.parametrize(
    ("installed", "address", "refusal"),
    [
        (PackageNotFoundError(), None, "Ray is not installed; use the backend 'local'"),
        (PackageNotFoundError(), "auto", "Ray is not installed; use the backend 'local'"),
        ("2.9.3", "auto", r"Ray 2\.9\.3 is too old"),
        ("2.51.2", None, "cannot be embedded.*no token.*join a running cluster"),
        ("2.100.0", None, "only by the first run to import it"),
    ],
)
def test_a_ray_that_cannot_serve_is_refused_before_it_starts(
    monkeypatch, fake_ray, installed, address, refusal
):
    monkeypatch.setattr(release, "version", Mock(side_effect=[installed]))
    with pytest.raises(cga.UnavailableError, match=refusal):
        connect(address)
    fake_ray.init.assert_not_called()


def test_tunes_searcher_says_what_to_install(monkeypatch, fake_ray):
    monkeypatch.delitem(sys.modules, "cga_service.adapters.tune", raising=False)
    with pytest.raises(ModuleNotFoundError, match="with its extra `tune`"):
        import_module("cga_service.adapters.tune")


def test_joining_takes_no_private_name(monkeypatch, fake_ray):
    monkeypatch.setattr(release, "version", lambda name: "2.40.0")
    assert not connect("auto").embedded
    assert fake_ray.init.call_args.kwargs["address"] == "auto"
    needed = {
        f"{line.module}.{name.name}" if isinstance(line, ast.ImportFrom) else name.name
        for file in (ROOT / "cga_service").rglob("*.py")
        if " ray" in (text := file.read_text())
        for line in ast.parse(text).body
        if isinstance(line, ast.Import | ast.ImportFrom)
        for name in line.names
    }
    assert "ray.exceptions.RayError" in needed
    assert not {n for n in needed if n.startswith("ray.") and ("._" in n or "experimental" in n)}


def test_a_cluster_of_another_release_is_refused_with_a_remedy(fake_ray):
    fake_ray.init.side_effect = RuntimeError("Version mismatch: The cluster was\n  started with")
    with pytest.raises(cga.UnavailableError, match=r"was started with; .* the cluster's own"):
        connect("auto")


def test_an_embedded_ray_that_took_an_outward_address_is_shut_down(monkeypatch, fake_ray):
    monkeypatch.setattr(cluster, "_reread_settings", lambda: True)
    fake_ray.nodes = lambda: [{"NodeManagerAddress": "192.0.2.7"}]
    with pytest.raises(cga.UnavailableError, match=r"loopback: its address is 192\.0\.2\.7; use"):
        connect()
    assert (fake_ray.init.call_count, fake_ray.shutdown.call_count) == (1, 1)


@pytest.mark.parametrize(
    ("own", "other", "fault"),
    [
        ("127.0.0.1", None, None),
        ("::ffff:127.0.0.1", "::1", None),
        ("0.0.0.0", None, "listens on 0.0.0.0, port 80"),
        ("::ffff:192.0.2.7", None, "listens on ::ffff:192.0.2.7, port 80"),
        ("192.0.2.7", "192.0.2.8", "connects to 192.0.2.8, port 80"),
    ],
)
def test_a_socket_beyond_loopback_is_named(own, other, fault):
    ends = [SimpleNamespace(ip=ip, port=80) if ip else () for ip in (own, other)]
    status = psutil.CONN_SYN_SENT if other else psutil.CONN_LISTEN
    sockets = [SimpleNamespace(laddr=ends[0], raddr=ends[1], status=status)]
    process = SimpleNamespace(name=lambda: "agent", net_connections=lambda kind: sockets)
    gone = SimpleNamespace(net_connections=Mock(side_effect=psutil.NoSuchProcess(1)))
    with ExitStack() as stack:
        if fault:
            stack.enter_context(pytest.raises(cga.UnavailableError, match=f"agent {fault}"))
        check_loopback([gone, process], ["127.0.0.1"])
