"""A real Mosquitto on loopback, and a relay in front of it that can be cut."""

import asyncio
import getpass

from paho.mqtt import publish

from tests.support.processes import Process, free_port, require_program

_VERSION_REFUSED = b"\x20\x02\x00\x01"


class Broker(Process):
    """`settings` are further lines of its configuration."""

    def __init__(self, folder, *settings):
        port = free_port()
        lines = [
            f"user {getpass.getuser()}",
            "log_type all",
            "log_dest stderr",
            "set_tcp_nodelay true",
        ]
        lines += ["persistence true", f"persistence_location {folder}/", "max_queued_messages 0"]
        lines += ["allow_anonymous true", f"listener {port} 127.0.0.1", *settings]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        command = [require_program("mosquitto"), "-c", folder / "mosquitto.conf"]
        super().__init__(command, folder / "mosquitto.log", port=port)
        self.url = f"mqtt://127.0.0.1:{port}"

    def publish(self, topic, *payloads, retain=False):
        messages = [(topic, payload, 1, retain) for payload in payloads]
        publish.multiple(messages, "127.0.0.1", self.port)

    @property
    def subscriptions(self):
        return self.output.count("Sending SUBACK to offbeat")

    @property
    def acknowledged(self):
        return self.output.count("Received PUBACK from offbeat")


class Relay:
    """With `old`, it turns down MQTT 5 as a broker that knows only 3.1.1 does, saying `refusal`."""

    def __init__(self, broker, *, old=False, refusal=_VERSION_REFUSED):
        self._broker, self._old, self._refusal = broker, old, refusal
        self.refused = 0
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self.cut()
        self._server.close()

    def cut(self):
        for writer in self._writers:
            writer.close()

    async def _serve(self, reader, writer):
        self._writers.append(writer)
        greeting = await reader.read(1000)
        if self._old and b"MQTT\x05" in greeting:
            self.refused += 1
            writer.write(self._refusal)
            writer.close()
            return
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self._broker.port)
        self._writers.append(to_broker)
        to_broker.write(greeting)
        pumps = _pump(reader, to_broker), _pump(from_broker, writer)
        await asyncio.gather(*pumps, return_exceptions=True)


async def _pump(reader, writer):
    while data := await reader.read(1 << 16):
        writer.write(data)
    writer.close()
