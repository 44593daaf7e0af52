"""A web server on loopback that fails when it is told to."""

import re
import threading
from collections import Counter
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class _Handler(SimpleHTTPRequestHandler):
    def do_HEAD(self):
        self._answer(body=False)

    def do_GET(self):
        self._answer(body=True)

    def _answer(self, body):
        server, path = self.server, Path(self.translate_path(self.path))
        with server.lock:
            server.requests[self.path] += 1
            fault = server.fault(self.command, self.path, server.requests[self.path])
        if isinstance(fault, int):
            self.send_error(fault)
        elif fault == "hang up":
            self.close_connection = True
        elif path.is_dir() and not server.lists:
            self.send_error(404)
        elif not path.is_file():
            (super().do_GET if body else super().do_HEAD)()
        else:
            content = path.read_bytes()
            if wanted := server.ranges and re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", "")):
                first, last = wanted.groups()
                content = (
                    content[int(first) : int(last or len(content)) + 1] if first else content[-int(last) :]
                )
            self.send_response(206 if wanted else 200)
            self.send_header("Content-Type", "application/octet-stream")
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            if body:
                server.sent.append((self.path, len(content)))
                self.wfile.write(content[: len(content) // 2] if fault == "cut off" else content)

    def log_message(self, *arguments):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 128  # a connection that finds the queue full is tried again only after a second


@contextmanager
def serving(folder, fault=lambda method, path, count: None, *, lists=True, ranges=True, sent=None):
    """Yields the address. For a path's `count`th request, `fault` gives a status, "hang up" or "cut off".

    The list `sent` gets the path and the length of every file, or part of one, that is sent.
    """
    with _Server(("127.0.0.1", 0), partial(_Handler, directory=folder)) as server:
        server.fault, server.requests, server.lock = fault, Counter(), threading.Lock()
        server.lists, server.ranges, server.sent = lists, ranges, [] if sent is None else sent
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
