"""Workers that a test can reach into, and a moment in the middle of a run at which to do so."""

import os
from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def workers_in_this_process(count, **options):
    place = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=count, processes=False, protocol="tcp", **place, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def when_work_is_first_kept(monkeypatch, action):
    usual = os.fsync

    def fsync(descriptor):
        monkeypatch.setattr(os, "fsync", usual)
        action()

    monkeypatch.setattr(os, "fsync", fsync)
