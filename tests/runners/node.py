"""Start one Ray node and stay: `python -m tests.runners.node NUMBER`, where 1 is the head."""

import os
import signal
import sys

PORT = 6379


def main(number):
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    head = number == 1
    role = {"gcs_server_port": PORT} if head else {"gcs_address": f"127.0.0.1:{PORT}"}
    parameters = RayParams(
        node_ip_address=f"127.0.0.{number}",
        num_cpus=0 if head else 1,
        resources={} if head else {"seat": 1},
        object_store_memory=100_000_000,
        include_dashboard=False,
        dashboard_agent_listen_port=0,
        no_monitor=True,
        # Nodes that start together would choose the same names.
        raylet_socket_name=f"{os.environ['RAY_TMPDIR']}/raylet{number}",
        plasma_store_socket_name=f"{os.environ['RAY_TMPDIR']}/plasma{number}",
        **role,
    )
    node = Node(parameters, head=head, shutdown_at_exit=False)
    print("started", node.node_id, flush=True)
    signal.pause()


if __name__ == "__main__":
    main(int(sys.argv[1]))
