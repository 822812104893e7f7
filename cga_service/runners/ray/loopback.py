"""Seeing that an embedded Ray stays on loopback, whatever its release makes of our settings."""

import ipaddress
from collections.abc import Iterable
from contextlib import suppress

import psutil

from cga_service.model.errors import UnavailableError
from cga_service.runners.ray.release import EMBEDDING_REMEDY


def check_loopback(processes: Iterable[psutil.Process], nodes: Iterable[str] = ()) -> None:
    """Refuse a process's socket, or a node's address, that reaches beyond this machine."""
    faults = [f"its address is {host}" for host in nodes if not _is_loopback(host)]
    for process in processes:
        with suppress(psutil.Error):
            for socket in process.net_connections("tcp"):
                listens = socket.status == psutil.CONN_LISTEN
                end = socket.laddr if listens else socket.raddr
                if end and not _is_loopback(end.ip):
                    act = "listens on" if listens else "connects to"
                    faults.append(f"{process.name()} {act} {end.ip}, port {end.port}")
    if faults:
        reason = f"the embedded Ray was stopped, as it did not stay on loopback: {faults[0]}"
        raise UnavailableError(reason, remedy=EMBEDDING_REMEDY)


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback
