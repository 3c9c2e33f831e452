"""A real Prometheus that holds a made-up past and future, and a gateway in front of it."""

import json
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import httpx

from tests.support.processes import Process, free_port, require_program

MINUTE, HOUR, DAY = 60, 3600, 86400


def this_minute():
    return int(time.time()) // MINUTE * MINUTE


class Prometheus(Process):
    """`series` has the times and values of each, by its name as it is exposed."""

    def __init__(self, folder, series, *flags):
        lines = [
            f"{name} {value} {at}\n"
            for name, samples in sorted(series.items())
            for at, value in zip(*samples, strict=True)
        ]
        (folder / "samples").write_text("".join(lines) + "# EOF\n")
        (folder / "config.yml").write_text("{}")
        load = [require_program("promtool"), "tsdb", "create-blocks-from", "openmetrics"]
        load += ["--max-block-duration=2000h", folder / "samples", folder / "data"]
        subprocess.run(load, check=True, capture_output=True)
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        command = [require_program("prometheus"), f"--config.file={folder}/config.yml", *flags]
        command += [f"--storage.tsdb.path={folder}/data", "--storage.tsdb.retention.time=1y"]
        command += [f"--web.listen-address=127.0.0.1:{port}"]
        super().__init__(command, folder / "log", port=port)

    def is_ready(self):
        return super().is_ready() and httpx.get(f"{self.url}/-/ready", trust_env=False).is_success


class Gateway:
    """Passes requests on, unless `refuse(params, headers)` gives a status and a body."""

    def __init__(self, upstream, certificate=None):
        self.refuse = lambda params, headers: None
        self.asked = []
        self._client = httpx.Client(base_url=upstream, trust_env=False, timeout=None)
        gateway = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                params = dict(parse_qsl(urlsplit(self.path).query))
                gateway.asked.append(params | {"path": self.path})
                if refusal := gateway.refuse(params, self.headers):
                    status, body = refusal[0], json.dumps(refusal[1]).encode()
                else:
                    reply = gateway._client.get(self.path)
                    status, body = reply.status_code, reply.content
                self.send_response(status)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        server.handle_error = lambda *_: None
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{server.server_port}"
        if certificate:
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            certificate.configure_cert(context)
            server.socket = context.wrap_socket(server.socket, server_side=True)

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()
        self._client.close()
