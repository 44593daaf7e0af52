"""`gosf select` on a matrix at a URL, beside the same command on the local file. Every server is on loopback.

The slow server is a script, given with --slow-server, that is called as `SCRIPT FOLDER SECONDS`. It prints its
address, lets each request wait, and answers /counts with the requests, bytes and most requests at once since then.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pandas as pd

from benchmarks.measuring import head, store
from gosf_dist.api.simulation import sheet_path

SAMPLES, FEATURES, BED_SAMPLES, DELAY = 1000, 120_000, 4000, 0.05
PLACES = {"threads": [], "two workers": ["--workers", "2"]}
JOB = ["--memory-limit", "800MB", "--max-size", "10"]  # a short run, in which fetching counts for more


@contextmanager
def slow_server(script, folder):
    """Yields the address, a function that gives and resets the counts, and the command's environment."""
    with subprocess.Popen(
        [sys.executable, script, folder, str(DELAY)], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            address = server.stdout.readline().strip()
            yield address, lambda: json.load(urlopen(f"{address}/counts")), {}
        finally:
            server.kill()


@contextmanager
def s3_server(files):
    """The same for moto's S3, with the same delay."""
    import s3fs
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    s3, answered, waiting = DomainDispatcherApplication(create_backend_app), [], set()

    def counting(request, respond):
        waiting.add(threading.get_ident())
        at_once = len(waiting)
        time.sleep(DELAY)
        waiting.discard(threading.get_ident())
        body = b"".join(s3(request, respond))
        answered.append((len(body), at_once))
        return [body]

    def counts():
        (sizes, at_once), answered[:] = np.reshape(answered, (-1, 2)).T, []
        return {"requests": len(sizes), "bytes": sum(sizes), "at_once": max(at_once, default=0)}

    server = make_server("127.0.0.1", 0, counting, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.server_port}"
    try:
        bucket = s3fs.S3FileSystem(key="test", secret="test", endpoint_url=endpoint)
        bucket.mkdir("bucket")
        for file in files:
            bucket.pipe(f"bucket/{file.name}", file.read_bytes())
        login = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test"}
        yield "s3://bucket", counts, login | {"FSSPEC_S3_ENDPOINT_URL": endpoint}
    finally:
        server.shutdown()


def bed(folder):
    """Independent variants, of which the first five make the outcome. Returns the .bed and the sheet."""
    stem, rng = folder / f"remote-{BED_SAMPLES}x{FEATURES}", np.random.default_rng(0)
    path, sheet = stem.with_suffix(".bed"), stem.with_suffix(".tsv")
    if not sheet.exists():
        people, shifts = [f"p{at}" for at in range(BED_SAMPLES)], np.array([0, 2, 4, 6], np.uint8)
        with open(path, "wb") as file:
            file.write(b"\x6c\x1b\x01")
            for _ in range(0, FEATURES, 1000):
                counts = rng.integers(0, 2, (2, 1000, BED_SAMPLES), np.uint8).sum(axis=0)
                codes = np.array([3, 2, 0], np.uint8)[counts].reshape(1000, -1, 4)
                file.write((codes << shifts).sum(axis=2, dtype=np.uint8).tobytes())
        stem.with_suffix(".bim").write_text("".join(f"1 rs{at} 0 {at + 1} A G\n" for at in range(FEATURES)))
        stem.with_suffix(".fam").write_text("".join(f"{name} {name} 0 0 0 -9\n" for name in people))
        outcome = counts[:5].sum(axis=0) + 4 * rng.normal(size=BED_SAMPLES)
        pd.DataFrame({"sample": people, "outcome": outcome}).to_csv(sheet, sep="\t", index=False)
    return path, sheet


def select(matrix, sheet, flags, variables):
    """The seconds and the tables."""
    with tempfile.TemporaryDirectory() as out:
        job = ["--samples", sheet, "--outcome", "outcome", *JOB, "--quiet", "--out", out]
        start = time.perf_counter()
        command = [sys.executable, "-m", "gosf_dist", "select", matrix, *job, *flags]
        subprocess.run(command, env=os.environ | variables, check=True)
        tables = {path.name: path.read_bytes() for path in Path(out).glob("*.tsv")}
        return time.perf_counter() - start, tables


def compared(name, path, sheet, files, server, places):
    stored = sum(file.stat().st_size for file in files)
    with server as (address, counts, variables):
        for place in places:
            local, expected = select(path, sheet, PLACES[place], {})
            counts()
            seconds, tables = select(f"{address}/{path.name}", sheet, PLACES[place], variables)
            seen = counts()
            yield (
                f"| {name} | {place} | {stored / 1e6:.0f} | {seen['bytes'] / stored:.2f} | {seen['requests']} | "
                f"{seen['at_once']} | {local:.0f} | {seconds:.0f} | {seconds / local:.2f} | "
                f"{'yes' if tables == expected else 'no'} |"
            )


def fetching(options, kinds=("store", "bed"), places=tuple(PLACES)):
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    yield head(
        *("Matrix", "Runs on", "MB", "Times fetched", "Requests", "At once"),
        *("Local s", "Remote s", "Ratio", "Same tables"),
    )
    if "store" in kinds and options.slow_server:
        path = store(options, SAMPLES, FEATURES)[0]
        files, server = filter(Path.is_file, path.rglob("*")), slow_server(options.slow_server, path.parent)
        yield from compared("float32 store", path, sheet_path(path), files, server, places)
    if "bed" in kinds:
        path, sheet = bed(options.scratch)
        files = [path.with_suffix(ending) for ending in (".bed", ".bim", ".fam")]
        yield from compared(".bed in S3", path, sheet, files, s3_server(files), places)
