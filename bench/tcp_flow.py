"""An endless TCP flow. `HOST NAME` sends; `sink` answers each line of input with its bytes."""

import socket
import sys
import threading
import time

from lan import require_namespace

PORT = 5001


def sink():
    total = 0

    def read():
        nonlocal total
        connection, room = server.accept()[0], bytearray(1 << 20)
        while count := connection.recv_into(room):
            total += count

    server = socket.create_server(("", PORT))
    threading.Thread(target=read, daemon=True).start()
    for _ in sys.stdin:
        print(total, flush=True)


def source(host, congestion_control):
    with socket.socket() as sock:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion_control.encode())
        while sock.connect_ex((host, PORT)):
            time.sleep(0.05)
        while True:
            sock.sendall(bytes(1 << 18))


if __name__ == "__main__":
    require_namespace()
    sink() if sys.argv[1] == "sink" else source(*sys.argv[1:])
