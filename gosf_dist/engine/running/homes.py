"""Keeping each partition's tasks on one worker, whose disk holds its part of a remote matrix."""

import math
from collections import Counter
from typing import Any

from gosf_dist.engine.running.tasks import KeptValue


class Homes:
    """A worker for each of so many partitions. Unless they are `binding`, an idle worker may take a task over."""

    def __init__(self, count: int, *, binding: bool) -> None:
        self.workers, self.binding = [""] * count, binding

    def settle(self, threads: dict[str, int]) -> None:
        """Every move costs a download, so only a lost worker's partitions move, and a new worker's fair share."""
        count, seats = len(self.workers), [worker for worker, n in threads.items() for _ in range(n)]
        if not any(self.workers):
            self.workers = [seats[at * len(seats) // count] for at in range(count)]
            return
        taken, homeless = Counter[str](), []
        for at, worker in enumerate(self.workers):
            if taken[worker] < math.ceil(count * threads.get(worker, 0) / len(seats)):
                taken[worker] += 1
            else:
                homeless.append(at)
        for at in homeless:
            self.workers[at] = min(threads, key=lambda worker: taken[worker] / threads[worker])
            taken[self.workers[at]] += 1


class AtHome(KeptValue):
    """Stands for the value `shared` in the tasks of one partition, and takes them to its home."""

    def __init__(self, shared: KeptValue, homes: Homes, index: int) -> None:
        self.shared, self.homes, self.index = shared, homes, index
        super().__init__(shared.value)

    @property
    def value(self) -> Any:
        return self.shared.value

    @value.setter
    def value(self, value: Any) -> None:
        self.shared.value = value

    def become(self, value: Any) -> None:
        self.shared.become(value)
