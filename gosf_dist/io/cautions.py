"""Keeping the warnings of reading and joining, which arise before there is a result to hold them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gosf_dist.errors import LISTENERS


@contextmanager
def keeping_cautions() -> Iterator[list[str]]:
    """Fills with the distinct warnings that are issued meanwhile, whatever the warning filters do with them."""
    kept: list[str] = []

    def keep(message: str) -> None:
        # Results get passed on, and a URL's login or signed query would go with them.
        public = re.sub(r"(?<=://)(?:[^/\s]*@)?([^\s?]*)(?:\?\S*)?", r"\1", message)
        if public not in kept:
            kept.append(public)

    token = LISTENERS.set((*LISTENERS.get(), keep))
    try:
        yield kept
    finally:
        LISTENERS.reset(token)
