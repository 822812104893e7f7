"""A TCP proxy on loopback that can fail as a network does."""

import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, target):
        host, port = target.rsplit(":", 1)
        self._target = (host, int(port))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets, self._answers, self._requests = [], threading.Event(), threading.Event()
        self._refusing, self._forgotten = False, set()
        self.heal()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.cut()
        self._answers.set()
        self._requests.set()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def hold_answers(self):
        """Requests get through, and their answers do not."""
        self._answers.clear()

    def stall(self):
        """Nothing gets through, and neither end is told."""
        self._answers.clear()
        self._requests.clear()

    def cut(self):
        """Break every connection, and each new one. What was on its way is lost."""
        self._refusing = True
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)

    def forget(self):
        """The server's ends are closed, and the clients are not told. New connections work."""
        self._forgotten.update(self._sockets[::2])
        for server in self._sockets[1::2]:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)

    def heal(self):
        self._refusing = False
        self._answers.set()
        self._requests.set()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                if self._refusing:
                    client.close()
                    continue
                try:
                    server = socket.create_connection(self._target)
                except ConnectionError:
                    client.close()
                    continue
                self._sockets += [client, server]
                for way in ((client, server, self._requests), (server, client, self._answers)):
                    threading.Thread(
                        target=_pump, args=(*way, self._forgotten), daemon=True
                    ).start()


def _pump(source, sink, passable, forgotten):
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            passable.wait()
            sink.sendall(data)
    with suppress(OSError):
        passable.wait()
        if not forgotten & {source, sink}:
            sink.shutdown(socket.SHUT_RDWR)
