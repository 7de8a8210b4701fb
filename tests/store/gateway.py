"""A gateway in front of the test's own MinIO, which fails as real buckets and networks do."""

import http.client
import re
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from email.utils import format_datetime, parsedate_to_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

CODES = {403: "AccessDenied", 409: "ConditionalRequestConflict", 500: "InternalError", 503: "ServiceUnavailable"}
HANG_UP, LOSE_ANSWER, CUT_SHORT = "hang up", "lose the answer", "cut the answer short"


@dataclass
class Gateway:
    env: dict = field(default_factory=dict)
    faults: list = field(default_factory=list)  # for the next requests that match: a status, or one of the above
    matching: str = ""  # a part of "METHOD /path"
    kept: list = field(default_factory=list)  # for the next bulk deletes of `matching`: the error code for every key
    ignores_conditions: bool = False
    names_condition: bool = False  # in a 412, as Amazon does and MinIO does not
    clock_shift: object = None  # a timedelta, by which the bucket's clock is ahead


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_any(self):
        gateway, body = self.server.gateway, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with self.server.mutex:
            is_hit = gateway.faults and gateway.matching in f"{self.command} {unquote(self.path)}"
            fault = gateway.faults.pop(0) if is_hit else None
            is_kept = gateway.kept and "?delete" in self.path and gateway.matching.encode() in body
            code = gateway.kept.pop(0) if is_kept else None
        if is_kept:
            self._keep(body.decode(), code)
        elif fault in CODES:
            self._refuse(fault)
        elif fault is None:
            self._answer(*self._forward(body))
        else:
            if fault == LOSE_ANSWER:
                self._forward(body)
            elif fault == CUT_SHORT:
                status, headers, content = self._forward(body)
                self._answer(status, headers, content[: len(content) // 2])
            self.close_connection = True

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = handle_any

    def _refuse(self, status):
        text = f"<Error><Code>{CODES[status]}</Code><Message>{CODES[status]}</Message></Error>".encode()
        self._answer(status, {"Content-Length": str(len(text))}, text)

    def _keep(self, request, code):
        """Answers 200 and deletes nothing. Without a code it does not even say so."""
        keys = re.findall("<Key>.*?</Key>", request) if code else []
        errors = "".join(f"<Error>{key}<Code>{code}</Code><Message>{code}</Message></Error>" for key in keys)
        text = f"<DeleteResult>{errors}</DeleteResult>".encode()
        self._answer(200, {"Content-Length": str(len(text))}, text)

    def _forward(self, body):
        gateway = self.server.gateway
        with closing(http.client.HTTPConnection(self.server.upstream)) as connection:
            connection.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
            answer = connection.getresponse()
            status, headers, content = answer.status, dict(answer.getheaders()), answer.read()
        if status == 412 and gateway.ignores_conditions:
            return 200, {"Content-Length": "0"}, b""
        if status == 412 and gateway.names_condition:
            content = content.replace(b"</Error>", b"<Condition>If-None-Match</Condition></Error>")
            headers["Content-Length"] = str(len(content))
        if headers.pop("Transfer-Encoding", None):
            headers["Content-Length"] = str(len(content))
        for name in {"Date", "Last-Modified"} & headers.keys() if gateway.clock_shift else ():
            headers[name] = format_datetime(parsedate_to_datetime(headers[name]) + gateway.clock_shift, usegmt=True)
        return status, headers, content

    def _answer(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else content)


class _Server(ThreadingHTTPServer):
    request_queue_size = 128


@contextmanager
def gateway_to(s3):
    with _Server(("127.0.0.1", 0), _Handler) as server:
        server.upstream, server.mutex = urlsplit(s3["AWS_ENDPOINT_URL"]).netloc, threading.Lock()
        server.gateway = Gateway(s3 | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}"})
        thread = threading.Thread(target=server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield server.gateway
        finally:
            server.shutdown()
            thread.join()
