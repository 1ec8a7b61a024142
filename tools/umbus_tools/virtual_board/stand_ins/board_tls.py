"""`tls`, as far as its time goes: the handshake is one long call. Nothing is encrypted."""

import board_heap
import board_machine
import world

PROTOCOL_TLS_CLIENT, CERT_REQUIRED = 0, 2


class SSLContext:
    def __init__(self, protocol: int) -> None:
        self.verify_mode = 0

    def load_verify_locations(self, certificate: bytes) -> None:
        pass

    def wrap_socket(self, socket: object, **options: object) -> object:
        if self.verify_mode != CERT_REQUIRED:
            world.trap("TLS that verifies nothing")
        board_heap.take("TLS")
        write = socket.write

        def shake_hands(data: bytes) -> int | None:
            if board_machine.uart.arriving:
                world.trap("a TLS handshake fell into a read-out")
            world.tell("handshake")
            world.is_computing = True
            world.advance(world.setup["handshake_ms"])
            world.is_computing = False
            socket.write = write
            return None  # the server has the last word

        socket.write = shake_hands
        return socket
