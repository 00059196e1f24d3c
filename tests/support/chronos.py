"""A tiny Chronos-2 with random weights, and a stand-in for the Hugging Face Hub that serves it."""

import atexit
import hashlib
import json
import shutil
import tempfile
import threading
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

NAME, COMMIT = "tests/tiny", "c0ffee" * 6 + "c0de"
LEVELS = [0.01, 0.05, *(tenth / 10 for tenth in range(1, 10)), 0.95, 0.99]
_SIZES = {"d_model": 16, "d_kv": 4, "d_ff": 16, "num_layers": 1, "num_heads": 2}


@cache
def tiny_weights():
    chronos = pytest.importorskip("chronos")
    from chronos.chronos2.config import Chronos2CoreConfig

    patches = dict.fromkeys(["input_patch_size", "input_patch_stride", "output_patch_size"], 8)
    own = {"context_length": 2048, "quantiles": LEVELS, "max_output_patches": 4, **patches}
    config = Chronos2CoreConfig(
        **_SIZES,
        initializer_factor=0.6,
        chronos_config=own | {"use_reg_token": True, "use_arcsinh": True},
        chronos_pipeline_class="Chronos2Pipeline",
    )
    return _saved(chronos.Chronos2Model, config)


def tiny_bolt_weights():
    from chronos.chronos_bolt import ChronosBoltModelForForecasting
    from transformers import T5Config

    patches = dict.fromkeys(["input_patch_size", "input_patch_stride", "prediction_length"], 8)
    config = T5Config(
        **_SIZES,
        decoder_start_token_id=0,
        chronos_config={"context_length": 2048, "quantiles": LEVELS[2:-2], **patches},
        chronos_pipeline_class="ChronosBoltPipeline",
    )
    return _saved(ChronosBoltModelForForecasting, config)


def _saved(kind, config):
    import torch

    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        kind(config).save_pretrained(folder)
    return folder


class Hub(ThreadingHTTPServer):
    """`asked` has each request's path and body size. While `cuts`, the weights stop halfway."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files = {path.name: path.read_bytes() for path in tiny_weights().iterdir()}
        self.files["modeling.py"] = b"raise SystemExit"
        self.asked, self.cuts = [], False
        self.address = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self._answer()

    def do_GET(self):
        body, is_weights = self._answer(), self.path.endswith(".safetensors")
        self.wfile.write(body[: len(body) // 2] if self.server.cuts and is_weights else body)

    def _answer(self):
        files, path = self.server.files, self.path.partition("?")[0]
        self.server.asked.append((path, int(self.headers.get("Content-Length", 0))))
        status, headers = 200, {"X-Repo-Commit": COMMIT}
        if NAME not in path:
            status, headers, body = 404, {"X-Error-Code": "RepoNotFound"}, b""
        elif "/resolve/" in path:
            body = files[path.rpartition("/")[2]]
        elif "/tree/" in path:
            listed = [
                {"type": "file", "path": name, "size": len(own), "oid": _tag(own)}
                for name, own in files.items()
            ]
            body = json.dumps(listed).encode()
        else:
            siblings = [{"rfilename": name} for name in files]
            body = json.dumps({"id": NAME, "sha": COMMIT, "siblings": siblings}).encode()
        self.send_response(status)
        for header in (headers | {"ETag": _tag(body), "Content-Length": len(body)}).items():
            self.send_header(*header)
        self.end_headers()
        return body

    def log_message(self, *_):
        pass


def _tag(content):
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()
