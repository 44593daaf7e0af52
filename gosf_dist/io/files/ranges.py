"""Chosen stretches of a file. Those of a remote one are fetched several at a time."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.files.faults import NoRangesError, retried
from gosf_dist.io.files.locations import Location
from gosf_dist.io.files.streams import ResumingStream

REQUEST_BYTES, REQUESTS_AT_ONCE = 4 * 2**20, 8
BRIDGED_BYTES = 8 * 2**10  # a gap this small is cheaper to fetch than another request is to make


class RemoteFile:
    """It pickles to its address."""

    def __init__(self, location: Location) -> None:
        self.location = location
        with location.open() as stream:
            self.size = stream.seek(0, 2)
            # A request for a range would otherwise be answered with the whole file, every time.
            stream.seek(max(0, self.size - 1))
            stream.read(1)
            if isinstance(stream, ResumingStream) and not stream.has_ranges:
                raise NoRangesError.at(location)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_filesystem"}

    @cached_property
    def _filesystem(self) -> tuple[Any, str]:
        return self.location.filesystem()  # fsspec would connect anew for each thread

    def read(self, start: int, stop: int) -> bytes:
        if stop > self.size:
            raise EOFError(f"it ends before byte {stop:,}")
        system, path = self._filesystem
        content: bytes = retried(lambda: system.cat_file(path, start=start, end=stop), self.location)
        if len(content) > stop - start:
            raise NoRangesError.at(self.location)
        if len(content) < stop - start:
            raise EOFError(f"it ends before byte {stop:,}")
        return content

    def records(self, starts: Indices, stops: Indices) -> Array:
        """The bytes of these sorted stretches, one after the other."""
        places = np.append(0, np.cumsum(stops - starts))
        out = np.empty(places[-1], np.uint8)
        if not len(out):
            return out
        apart = (starts[1:] - stops[:-1] > BRIDGED_BYTES) | (
            np.diff((starts - starts[0]) // REQUEST_BYTES) > 0
        )

        def fetch(run: tuple[int, int]) -> None:
            first, end = run
            content = np.frombuffer(self.read(int(starts[first]), int(stops[end - 1])), np.uint8)
            gaps = np.flatnonzero(starts[first + 1 : end] != stops[first : end - 1]) + first + 1
            for low, high in pairwise([first, *gaps.tolist(), end]):
                out[places[low] : places[high]] = content[starts[low] - starts[first] :][
                    : places[high] - places[low]
                ]

        runs = pairwise([0, *(np.flatnonzero(apart) + 1).tolist(), len(starts)])
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            list((map if self.location.is_local else pool.map)(fetch, runs))
        return out
