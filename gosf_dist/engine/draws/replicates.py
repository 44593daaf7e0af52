"""Drawing the null: batches of replicates, from the checkpoint where they are there, else from the search."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.engine.draws.tally import Quantiles, Tally
from gosf_dist.engine.matrix.blockwise import BlockwiseMatrix
from gosf_dist.engine.matrix.placement import Placement
from gosf_dist.engine.matrix.reader import Standardisation
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.least_squares.screens import BY_GAIN
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.least_squares.targets import VectorSource
from gosf_dist.solvers.matrix import LazyVectors, Matrix
from gosf_dist.stats.multipliers import Multipliers

log = logging.getLogger("gosf_dist")

ONE_SWEEP = "one sweep"  # a kind of search that is exact for size 1, and gathers no column
FIRST_SWEEP = 0.6  # its usual share of a tall batch's time


@dataclass(frozen=True, eq=False)
class Batch:
    piece: dict[str, Array]  # as in the checkpoint: `draws`, `squares`, and in the first batch `observed`
    by_gain: bool


@dataclass(frozen=True, eq=False)
class Search:
    multipliers: Multipliers
    max_size: int
    kind: str
    observed: Floats | None = None  # the real outcome, which goes through the search beside the first batch
    models: int = 0  # the first so many vectors keep their models

    def __call__(self, matrix: Matrix, batch: range, resume: SearchState | None = None, **more: Any) -> Batch:
        if self.kind == ONE_SWEEP:
            best = matrix.sweep(self.multipliers.draw(batch.start, batch.stop), 1).scores
            return Batch({"draws": best.astype(np.float64) ** 2}, False)
        count = len(batch)
        joins = (
            self.observed is not None and not batch.start and (resume is None or len(resume.sizes) > count)
        )
        source = VectorSource(count + 1 if joins else count, partial(self._vectors, batch))
        state = best_models(matrix, source, self.max_size, self.kind, resume, **more)
        piece: dict[str, Array] = {"draws": state.fits[:count]}
        if batch.start < self.models:
            piece["members"] = state.members[: min(count, self.models - batch.start), 1:]
        if state.squares is not None:
            piece["squares"] = state.squares[:count]
            if joins:
                piece["observed"] = np.append(state.squares[count], state.fits[count])
        return Batch(piece, state.screen == BY_GAIN)

    def _vectors(self, batch: range, rows: Indices) -> Floats:
        """The row after the batch's last is the real outcome."""
        drawn = batch.start + rows[rows < len(batch)]
        runs = np.split(drawn, 1 + np.flatnonzero(np.diff(drawn) > 1))
        parts = [self.multipliers.draw(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]
        if len(drawn) < len(rows):
            assert self.observed is not None
            parts.append(self.observed[None])
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Replicates:
    quantiles: Quantiles
    squares: Floats  # each one's sum of all features' fits; NaN where a checkpoint does not hold it
    observed: Floats | None  # the real outcome's sum, and then its fits
    members: Array | None = None  # (vector, size, member), of those that keep their models


def draw_replicates(
    placement: Placement,
    standardisation: Standardisation,
    search: Search,
    tally: Tally,
    checkpoint: Checkpoint,
    label: str,
    stage: str,
) -> Replicates:
    """Fill the tally. On a cluster its twin on the scheduler is filled too, and makes the table."""
    total = len(tally.have)
    squares, observed = np.full(total, np.nan), []
    members = np.empty((search.models, search.max_size, search.max_size), np.int32)

    def take(batch: range, piece: dict[str, Floats]) -> None:
        tally.add(batch.start, piece["draws"])
        if "squares" in piece:
            squares[batch.start : batch.stop] = piece["squares"][: total - batch.start]
        if "members" in piece:
            members[batch.start : batch.start + len(piece["members"])] = piece["members"]
        if "observed" in piece:
            observed.append(piece["observed"])

    with ExitStack() as stack:
        remote = None
        if placement.runner.client is not None:
            from gosf_dist.engine.draws.aggregator import remote_tally

            remote = stack.enter_context(remote_tally(placement.runner.client, label, tally))

        # Those of earlier searches come first: if this one has drawn a replicate too, the tally keeps the first.
        for source in (*checkpoint.earlier, checkpoint):
            for batch in source.ranges("batch"):
                if batch.start < total and (piece := source.load(_name("batch", batch))):
                    take(batch, piece if source is checkpoint else {"draws": piece["draws"]})
                    if remote:
                        remote.add(batch.start, piece["draws"])
            if source is not checkpoint and tally.have.any():
                log.info(
                    "%d replicates were drawn by an earlier release's search. They are valid draws and are kept, "
                    "so the table can differ a little from a fresh run's.",
                    tally.have.sum(),
                )
        if tally.have.any():
            log.info("Resuming: %d of %d replicates are in the checkpoint.", tally.have.sum(), total)
        progress.advance(stage, int(tally.have.sum()), total)

        begun = [] if placement.resident else checkpoint.ranges("search")
        batches = _batches(tally.have, placement.plan.batch_replicates, begun)
        announce = cache(_announce_twins)

        def finished(index: int, found: Batch) -> None:
            batch = batches[index]
            if found.by_gain:
                announce()
            checkpoint.save(_name("batch", batch), found.piece)
            checkpoint.remove(_name("search", batch))
            take(batch, found.piece)
            if remote and not placement.resident:
                remote.add(batch.start, found.piece["draws"])
            progress.advance(stage, int(tally.have.sum()), total)

        solver: Callable[[Matrix, range], Batch] = search
        if not placement.resident:
            solver = partial(_search_in_steps, search, checkpoint, tally.have, announce, stage)
        elif remote:
            solver = partial(_search_and_send, search, remote.run)
        if batches:
            placement.solve_each(solver, standardisation, [(batch,) for batch in batches], finished)
        return Replicates((remote or tally).quantiles(), squares, observed[0] if observed else None, members)


def completed(
    placement: Placement,
    standardisation: Standardisation,
    of_observed: Standardisation,
    search: Search,
    found: Replicates,
) -> Replicates:
    """With the sums and the real outcome's fits, where the batches lack them, as an earlier release's do."""
    squares, observed = found.squares.copy(), found.observed
    batches = _batches(~np.isnan(squares), placement.plan.batch_replicates, [])

    def fill(index: int, sums: Floats) -> None:
        squares[batches[index].start : batches[index].stop] = sums

    if batches:
        solver = partial(_squares, search.multipliers)
        placement.solve_each(solver, standardisation, [(batch,) for batch in batches], fill)
    if observed is None:
        observed = placement.solve(partial(search, batch=range(0)), of_observed).piece["observed"]
    return Replicates(found.quantiles, squares, observed)


def _squares(multipliers: Multipliers, matrix: Matrix, batch: range) -> Floats | None:
    """By the same rough sweep as in the search, so that they compare with the real outcome's."""
    vectors = LazyVectors(
        partial(_draw, multipliers), np.zeros((len(batch), 0), np.int64), (np.array(batch),)
    )
    return matrix.shortlist(vectors, 1, squares=True).squares


def _draw(
    multipliers: Multipliers, columns: Columns, features: Indices, replicates: Indices
) -> tuple[Floats]:
    return (multipliers.draw(int(replicates[0]), int(replicates[-1]) + 1),)


def _announce_twins() -> None:
    log.info(
        "The features come in large families of near twins that are not neighbours, so they are screened by "
        "exact gain. That is several times slower than planned; a lower --max-size or pruning the twins helps."
    )


def _name(kind: str, batch: range) -> str:
    return f"{kind}-{batch.start}-{batch.stop}"


def _batches(have: Mask, size: int, begun: list[range]) -> list[range]:
    """The missing replicates. Searches that were under way keep their batch; the rest follow the grid."""
    taken, batches = have.copy(), []
    for batch in begun:
        if batch.stop <= len(have) and not taken[batch.start : batch.stop].any():
            taken[batch.start : batch.stop] = True
            batches.append(batch)
    missing = np.flatnonzero(~taken)
    runs = np.split(missing, 1 + np.flatnonzero((np.diff(missing) > 1) | (missing[1:] % size == 0)))
    return batches + [range(run[0], run[-1] + 1) for run in runs if len(run)]


def _search_and_send(search: Search, run: str, matrix: Matrix, batch: range) -> Batch:
    from gosf_dist.engine.draws.aggregator import send_from_worker

    found = search(matrix, batch)
    send_from_worker(run, batch.start, found.piece["draws"])
    return found


def _search_in_steps(
    search: Search,
    checkpoint: Checkpoint,
    have: Mask,
    announce: Callable[[], None],
    stage: str,
    matrix: Matrix,
    batch: range,
) -> Batch:
    """A blockwise batch takes several passes over the data, so its state is kept after each sweep."""
    name, reached = _name("search", batch), 0.0

    def keep(state: SearchState) -> None:
        checkpoint.save(name, {key: value for key, value in vars(state).items() if value is not None})
        if state.screen == BY_GAIN:
            announce()
        share = state.sizes.mean() / state.max_size
        if search.kind == "thorough":
            share = 0.1 * share + 0.9 * (state.polished / state.max_size) ** 2
        report(share)

    def report(share: float) -> None:
        nonlocal reached
        reached = max(reached, share)
        progress.advance(stage, int(have.sum() + 0.99 * reached * len(batch)), len(have))

    def sweeping(count: int, share: float) -> None:
        if count in (len(batch), len(batch) + 1) and search.kind == "standard":
            report(FIRST_SWEEP * share)

    resume = None
    if piece := checkpoint.load(name):
        fields: dict[str, Any] = {key: value if value.ndim else value.item() for key, value in piece.items()}
        resume = SearchState(**fields)
        log.info("Resuming replicates %d to %d after sweep %d.", batch.start + 1, batch.stop, resume.sweeps)
    with ExitStack() as stack:
        if isinstance(matrix, BlockwiseMatrix) and matrix.plan.workload.tall:
            matrix.on_progress = sweeping
            stack.callback(setattr, matrix, "on_progress", None)
        return search(matrix, batch, resume=resume, after_sweep=keep)
