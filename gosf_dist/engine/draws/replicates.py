"""Drawing the null: batches of replicates, from the checkpoint where they are there, else from the search."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Floats, Mask
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.engine.draws.tally import Quantiles, Tally
from gosf_dist.engine.matrix.placement import Placement
from gosf_dist.engine.matrix.reader import Standardisation
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.matrix import Matrix
from gosf_dist.stats.multipliers import Multipliers

log = logging.getLogger("gosf_dist")

STAGE = "Drawing the null"


@dataclass(frozen=True, eq=False)
class Batch:
    draws: Floats
    by_gain: bool


@dataclass(frozen=True)
class Search:
    multipliers: Multipliers
    max_size: int
    kind: str

    def __call__(self, matrix: Matrix, batch: range, **resuming: Any) -> Batch:
        vectors = self.multipliers.draw(batch.start, batch.stop)
        state = best_models(matrix, vectors, self.max_size, self.kind, **resuming)
        return Batch(state.fits, bool(state.by_gain))


def draw_replicates(
    placement: Placement,
    standardisation: Standardisation,
    search: Search,
    tally: Tally,
    checkpoint: Checkpoint,
    label: str,
) -> Quantiles:
    """Fill the tally. On a cluster its twin on the scheduler is filled too, and makes the table."""
    total = len(tally.have)
    with ExitStack() as stack:
        remote = None
        if placement.runner.client is not None:
            from gosf_dist.engine.draws.aggregator import remote_tally

            remote = stack.enter_context(remote_tally(placement.runner.client, label, tally))

        for batch in checkpoint.ranges("batch"):
            if batch.start < total and (piece := checkpoint.load(_name("batch", batch))):
                tally.add(batch.start, piece["draws"])
                if remote:
                    remote.add(batch.start, piece["draws"])
        if tally.have.any():
            log.info("Resuming: %d of %d replicates are in the checkpoint.", tally.have.sum(), total)
        progress.advance(STAGE, int(tally.have.sum()), total)

        begun = [] if placement.resident else checkpoint.ranges("search")
        batches = _batches(tally.have, placement.plan.batch_replicates, begun)
        if not batches:
            return (remote or tally).quantiles()

        announce = cache(_announce_twins)

        def finished(index: int, found: Batch) -> None:
            batch, draws = batches[index], found.draws
            if found.by_gain:
                announce()
            checkpoint.save(_name("batch", batch), {"draws": draws})
            checkpoint.remove(_name("search", batch))
            tally.add(batch.start, draws)
            if remote and not placement.resident:
                remote.add(batch.start, draws)
            progress.advance(STAGE, int(tally.have.sum()), total)

        solver: Callable[[Matrix, range], Batch] = search
        if not placement.resident:
            solver = partial(_search_in_steps, search, checkpoint, tally.have, announce)
        elif remote:
            solver = partial(_search_and_send, search, remote.run)
        placement.solve_each(solver, standardisation, [(batch,) for batch in batches], finished)
        return (remote or tally).quantiles()


def _announce_twins() -> None:
    log.info(
        "The features come in large families of near twins, so they are screened by exact gain. That is "
        "several times slower than planned; a lower --max-size or pruning the twins helps."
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
    send_from_worker(run, batch.start, found.draws)
    return found


def _search_in_steps(
    search: Search,
    checkpoint: Checkpoint,
    have: Mask,
    announce: Callable[[], None],
    matrix: Matrix,
    batch: range,
) -> Batch:
    """A blockwise batch takes many passes over the data, so its state is kept after each sweep."""
    name = _name("search", batch)

    def keep(state: SearchState) -> None:
        checkpoint.save(name, vars(state))
        if state.by_gain:
            announce()
        share = state.sizes.mean() / state.max_size
        if search.kind == "thorough":
            share = 0.1 * share + 0.9 * (state.polished / state.max_size) ** 2
        progress.advance(STAGE, int(have.sum() + 0.99 * share * len(batch)), len(have))

    resume = None
    if piece := checkpoint.load(name):
        fields: dict[str, Any] = {key: value if value.ndim else value.item() for key, value in piece.items()}
        resume = SearchState(**fields)
        log.info("Resuming replicates %d to %d after sweep %d.", batch.start + 1, batch.stop, resume.sweeps)
    return search(matrix, batch, resume=resume, after_sweep=keep)
