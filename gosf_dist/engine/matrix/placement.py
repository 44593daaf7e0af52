"""Putting the matrix where the plan says, and running solvers against it."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE, Array, Indices, Mask, return_freed_memory
from gosf_dist.engine import progress
from gosf_dist.engine.matrix import blockwise
from gosf_dist.engine.matrix.blockwise import BlockwiseMatrix, Partition, blocks
from gosf_dist.engine.matrix.passes import loaded, over_partitions
from gosf_dist.engine.matrix.reader import Loaded, Reader, Standardisation, Values
from gosf_dist.engine.matrix.staging import cached_cells, free_caches, readable_cells
from gosf_dist.engine.matrix.survey import Choice, Survey, Undetected, sample_totals, survey_partition
from gosf_dist.engine.planning.plan import Plan
from gosf_dist.engine.planning.planner import partition_count
from gosf_dist.engine.running.homes import AtHome, Homes
from gosf_dist.engine.running.tasks import Call, KeptValue, OnResult, Runner, results, single_threaded_blas
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.linkage import WINDOW
from gosf_dist.solvers.matrix import Visitor
from gosf_dist.solvers.resident import ResidentMatrix

FEATURES_IN_A_TASK, MEASURED_AT_ONCE, TASKS_IN_A_WAVE = 1 << 15, 4096, 8
MANY_FEATURES = 2_000_000  # from which a few numbers for each take more memory than the rest of a run


class Placement:
    """A solver is any function whose first argument is a `Matrix`.

    On a resident matrix each use of it is one task. On a blockwise one it runs in this process, and its
    sweeps and gathers are the tasks.
    """

    def __init__(
        self,
        runner: Runner,
        plan: Plan,
        partitions: list[Partition],
        n_samples: int,
        source: LabelledMatrix,
        undetected: Undetected | None,
    ) -> None:
        self.runner, self.plan, self.partitions, self.n_samples = runner, plan, partitions, n_samples
        self.resident = plan.layout == "resident"
        self._source, self._undetected = source, undetected
        self._genotypes = False  # as the survey finds
        self._blockwise: dict[Standardisation, BlockwiseMatrix] = {}
        self._standardised: tuple[Standardisation, KeptValue] | None = None

    def survey(self, chosen: Choice) -> Survey:
        parts = over_partitions(self.runner, self.partitions, survey_partition, "Checking the matrix")
        # Up to here a replaced file could have passed for the one that was opened. From here the checksums tell.
        self._source.cells.check_unchanged()
        survey = Survey.of(parts, self.n_samples, chosen, self._undetected)
        self._genotypes = survey.genotypes
        del parts
        self._tidy()
        return survey

    def values(self, features: Indices) -> Array:
        """A few features' values, transformed but not standardised, feature-major."""
        values = np.asarray(self.stored(features))
        return values.astype(np.float32) if values.dtype == np.float16 else values  # whose sums overflow

    def stored(self, features: Indices) -> Stored:
        """The same, with genotypes still packed."""
        distinct, slots = np.unique(features, return_inverse=True)
        if not len(distinct):
            return np.zeros((0, self.n_samples))
        return blockwise.take(self.runner, self.partitions, distinct)[slots]

    def reader_near(self, feature: int) -> KeptValue:
        """For a task that reads around this feature, of a matrix that is resident or streamed."""
        return next(part.values for part in self.partitions if feature < part.edges.stop)

    def for_each_feature(
        self,
        measure: Callable[[Stored, Indices], Any],
        wanted: Mask,
        stage: str,
        on_result: Callable[[Any], None],
    ) -> None:
        """One pass. `measure` gets the values and numbers of some wanted features. Results come in any order."""
        threads, shared = self.plan.resources.all_threads, KeptValue((measure, wanted))
        longest = max(
            min(len(wanted) // (2 * threads), FEATURES_IN_A_TASK), CELLS_AT_ONCE // self.n_samples // 4, 1
        )
        calls = []
        for part in self.partitions:
            step = part.edges.step if self.plan.layout == "streamed" else 1  # which reads whole blocks
            runs = blocks(range(part.edges.start, part.edges.stop, max(1, longest // step) * step))
            edges = (range(run.start, run.stop, part.edges.step) for run in runs if wanted[run].any())
            calls += [Call(_measure_each, part.values, each, shared) for each in edges]
        # Results are let go after each wave, and a wave has tasks for every worker.
        waves = math.ceil(len(calls) / (TASKS_IN_A_WAVE * threads))
        for wave in range(waves):
            progress.advance(stage, wave, waves)
            for found in chain.from_iterable(results(self.runner, calls[wave::waves])):
                on_result(found)
        progress.advance(stage, 1, 1)
        self._tidy()

    def _tidy(self) -> None:
        if self.plan.workload.n_features > MANY_FEATURES:
            return_freed_memory()

    def solve(self, solver: Callable[..., Any], standardisation: Standardisation) -> Any:
        found = []
        self.solve_each(solver, standardisation, [()], lambda index, result: found.append(result))
        return found[0]

    def solve_each(
        self,
        solver: Callable[..., Any],
        standardisation: Standardisation,
        arguments: Sequence[tuple[Any, ...]],
        on_result: OnResult,
    ) -> None:
        """Call `solver(matrix, *each)` for each of the `arguments`, which must be small."""
        if not self.resident:
            matrix = self._cut(standardisation)
            for index, each in enumerate(arguments):
                on_result(index, solver(matrix, *each))
            return
        if self._standardised is None or self._standardised[0] is not standardisation:
            self._standardised = None  # frees the last one first
            call = Call(_resident, self.partitions[0].values, KeptValue(standardisation), self._genotypes)
            self._standardised = (standardisation, self.runner.hold([call])[0])
        held = KeptValue(solver)
        self.runner.run([Call(_solve, held, self._standardised[1], *each) for each in arguments], on_result)

    def solve_apart(
        self, pairs: Sequence[tuple[Callable[..., Any], Standardisation]], stage: str
    ) -> list[Any]:
        """Run each solver on a standardisation of its own, such as a fold's."""
        progress.advance(stage, 0, len(pairs))
        if self.resident:
            calls = [
                Call(_solve_apart, self.partitions[0].values, KeptValue(pair), self._genotypes)
                for pair in pairs
            ]
            return results(self.runner, calls, lambda done: progress.advance(stage, done, len(pairs)))
        found = []
        for pair in pairs:
            found.append(self.solve(*pair))
            progress.advance(stage, len(found), len(pairs))
        return found

    def visits_of(
        self, visitor: Visitor, standardisation: Standardisation
    ) -> Callable[..., tuple[Array, ...]]:
        """A blockwise matrix's `visit`, for many calls with one visitor, which is sent to the workers once."""
        return partial(self._cut(standardisation).visit, KeptValue(visitor))

    def _cut(self, standardisation: Standardisation) -> BlockwiseMatrix:
        """The latest few are kept, since each has taken a pass to find its features' lengths."""
        matrix = self._blockwise.pop(standardisation, None) or BlockwiseMatrix(
            self.runner, self.partitions, standardisation, self.plan, self._genotypes
        )
        earlier = [] if matrix.n_features > MANY_FEATURES else list(self._blockwise.items())[-1:]
        self._blockwise = dict([*earlier, (standardisation, matrix)])
        self._tidy()
        return matrix


@contextmanager
def place(
    matrix: LabelledMatrix,
    rows: Indices,
    transform: str | None,
    plan: Plan,
    runner: Runner,
    near: Path | None,
    gaps_are_low: bool = False,
) -> Iterator[Placement]:
    """`near` is a folder that the workers probably share, for a scratch copy if one is needed."""
    with ExitStack() as stack:
        stack.enter_context(single_threaded_blas())
        tasks = 1 if plan.layout == "resident" else partition_count(plan.workload, plan.resources)
        cuts = _cuts(matrix.shape[1], plan.block_features, tasks)
        readable = stack.enter_context(readable_cells(matrix, plan, runner, near))
        cells = stack.enter_context(cached_cells(readable, cuts, plan, runner))
        stack.callback(runner.release)
        all_rows = np.array_equal(rows, np.arange(matrix.shape[0]))
        reader = KeptValue(Reader(cells, None if all_rows else rows, matrix.origin or "The matrix"))
        homes = Homes(len(cuts), binding=plan.layout == "streamed")
        partitions = [
            Partition(reader if cells is readable else AtHome(reader, homes, at), cut)
            for at, cut in enumerate(cuts)
        ]

        totals = None
        if transform == "log-cpm":
            totals = np.sum(over_partitions(runner, partitions, sample_totals, "Summing the samples"), axis=0)
        reader.become(replace(reader.value, transform=transform, sample_totals=totals))
        undetected = None
        if gaps_are_low:
            found = over_partitions(runner, partitions, Undetected.in_partition, "Finding the lowest values")
            undetected = Undetected.joined(found)
            reader.become(replace(reader.value, lows=undetected.lows))
        if plan.layout != "streamed":
            partitions = loaded(runner, partitions)
            free_caches(cells, runner)
        yield Placement(runner, plan, partitions, len(rows), matrix, undetected)


def _cuts(n_features: int, width: int, tasks: int) -> list[range]:
    count = math.ceil(n_features / width)
    tasks = min(tasks, count)
    # No window of neighbours is cut, so that the draws do not depend on the workers.
    starts = sorted({count * task // tasks * width // WINDOW * WINDOW for task in range(tasks)})
    return [range(start, stop, width) for start, stop in zip(starts, [*starts[1:], n_features], strict=True)]


def _measure_each(
    values: Values, edges: range, shared: tuple[Callable[[Stored, Indices], Any], Mask]
) -> list[Any]:
    (measure, wanted), found = shared, []
    for block in blocks(edges):
        if len(places := np.flatnonzero(wanted[block])):
            stored = values.stored(block)
            for some in np.array_split(places, math.ceil(len(places) / MEASURED_AT_ONCE)):
                is_run = some[-1] - some[0] == len(some) - 1
                found.append(
                    measure(stored[some[0] : some[-1] + 1] if is_run else stored[some], block.start + some)
                )
    return found


def _resident(values: Loaded, standardisation: Standardisation, genotypes: bool) -> ResidentMatrix:
    return ResidentMatrix(
        partial(standardisation.take, values),
        len(standardisation.usable),
        np.flatnonzero(standardisation.usable),
        standardisation.geometry,
        genotypes,
        standardisation.shrinkage,
    )


def _solve(solver: Callable[..., Any], matrix: ResidentMatrix, *arguments: Any) -> Any:
    return solver(matrix, *arguments)


def _solve_apart(values: Loaded, pair: tuple[Callable[..., Any], Standardisation], genotypes: bool) -> Any:
    solver, standardisation = pair
    return solver(_resident(values, standardisation, genotypes))
