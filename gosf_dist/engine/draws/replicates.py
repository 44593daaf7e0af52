"""Drawing the null: batches of replicates, from the checkpoint where they are there, else from the search."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gosf_dist.arrays import Floats, Mask
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import Checkpoint
from gosf_dist.engine.draws.tally import Quantiles, Tally
from gosf_dist.engine.matrix.placement import Placement
from gosf_dist.engine.matrix.reader import Standardisation
from gosf_dist.solvers.least_squares.forward import POOL
from gosf_dist.solvers.least_squares.gains import TOLERABLE, overlooked_share
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.matrix import Matrix
from gosf_dist.stats.multipliers import Multipliers

log = logging.getLogger("gosf_dist")

STAGE = "Drawing the null"


@dataclass(frozen=True)
class Search:
    multipliers: Multipliers
    max_size: int
    kind: str
    by_gain: bool = False

    def __call__(self, matrix: Matrix, batch: range, **resuming: Any) -> Floats:
        vectors = self.multipliers.draw(batch.start, batch.stop)
        return best_models(matrix, vectors, self.max_size, self.kind, self.by_gain, **resuming).fits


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

        def finished(index: int, draws: Floats) -> None:
            batch = batches[index]
            checkpoint.save(_name("batch", batch), {"draws": draws})
            checkpoint.remove(_name("search", batch))
            tally.add(batch.start, draws)
            if remote and not placement.resident:
                remote.add(batch.start, draws)
            progress.advance(STAGE, int(tally.have.sum()), total)

        search = replace(
            search, by_gain=_needs_gains(placement, standardisation, search.max_size, checkpoint)
        )
        solver: Callable[[Matrix, range], Floats] = search
        if not placement.resident:
            solver = partial(_search_in_steps, search, checkpoint, tally.have)
        elif remote:
            solver = partial(_search_and_send, search, remote.run)
        placement.solve_each(solver, standardisation, [(batch,) for batch in batches], finished)
        return (remote or tally).quantiles()


def _needs_gains(
    placement: Placement, standardisation: Standardisation, max_size: int, checkpoint: Checkpoint
) -> bool:
    """It follows from the data alone. It is kept so that resuming repeats no sweep."""
    usable = np.flatnonzero(standardisation.usable)
    if len(usable) <= POOL or max_size == 1:
        return False
    piece = checkpoint.load("screen")
    if piece is None:
        piece = {
            "overlooked": placement.solve(
                partial(overlooked_share, usable=usable, max_size=max_size), standardisation
            )
        }
        checkpoint.save("screen", piece)
    if needed := bool(piece["overlooked"] > TOLERABLE):
        log.info(
            "The features come in large families of near twins, so they are screened by exact gain. That is "
            "several times slower than planned; a lower --max-size or pruning the twins helps."
        )
    return needed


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


def _search_and_send(search: Search, run: str, matrix: Matrix, batch: range) -> Floats:
    from gosf_dist.engine.draws.aggregator import send_from_worker

    draws = search(matrix, batch)
    send_from_worker(run, batch.start, draws)
    return draws


def _search_in_steps(
    search: Search, checkpoint: Checkpoint, have: Mask, matrix: Matrix, batch: range
) -> Floats:
    """A blockwise batch takes many passes over the data, so its state is kept after each sweep."""
    name = _name("search", batch)

    def keep(state: SearchState) -> None:
        checkpoint.save(name, vars(state))
        share = state.sizes.mean() / state.max_size
        if search.kind == "thorough":
            share = 0.1 * share + 0.9 * (state.polished / state.max_size) ** 2
        progress.advance(STAGE, int(have.sum() + 0.99 * share * len(batch)), len(have))

    resume = None
    if piece := checkpoint.load(name):
        state: dict[str, Any] = {key: value if value.ndim else int(value) for key, value in piece.items()}
        resume = SearchState(**state)
        log.info("Resuming replicates %d to %d after sweep %d.", batch.start + 1, batch.stop, resume.sweeps)
    return search(matrix, batch, resume=resume, after_sweep=keep)
