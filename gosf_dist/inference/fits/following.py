"""Following paths, on all samples or on folds, in stretches that a checkpoint keeps."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.engine import progress
from gosf_dist.engine.draws.checkpoint import Checkpoint, fingerprint
from gosf_dist.inference.fits.path import FittedPath
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.path.lasso import Extent, Step, Stretch, extend
from gosf_dist.solvers.path.penalties import Penalty

STAGE = "Following the path"


def unstarted(placed: PlacedData, rows: Indices | None = None) -> FittedPath:
    whole = placed.samples.null_model
    return FittedPath(placed, [], whole if rows is None else whole.subset(rows), rows)


def follow_path(
    placed: PlacedData,
    penalty: Penalty,
    max_size: int | None,
    lambdas: Floats | None = None,
    checkpoint: Checkpoint | None = None,
    break_ties: bool = False,
) -> FittedPath:
    (path,) = follow([unstarted(placed)], penalty, Extent(max_size, lambdas, break_ties), STAGE, checkpoint)
    check_convergence(path)
    if left_out := path.steps[-1].left_out if path.steps else 0:
        placed.samples.caution(
            f"{path.steps[-1].size + left_out:,} features enter the path together, but max_size is {max_size}, so "
            f"{left_out:,} that may do as well are left out. Raise max_size to see them all."
        )
    return path


def check_convergence(path: FittedPath, first: int = 0) -> None:
    if failed := [step.lambda_ for step in path.steps[first:] if not step.converged]:
        path.placed.samples.caution(
            f"The fit did not converge at {len(failed)} of the path's {len(path.steps)} steps, first at lambda = "
            f"{failed[0]:.4g}; `converged` marks them. Their coefficients and likelihood ratios are approximate."
        )


def follow(
    paths: Sequence[FittedPath],
    penalty: Penalty,
    extent: Extent,
    stage: str,
    checkpoint: Checkpoint | None = None,
    discounted: bool = True,
) -> list[FittedPath]:
    """Each of these paths, taken further. It is kept in the checkpoint where it is long, or takes several passes."""
    placed = paths[0].placed
    placement, roots = placed.placement, placed.discounts.observed if discounted else None
    extent = replace(extent, room=placement.plan.task_bytes)
    names = [
        _name(path, penalty, extent, discounted) if checkpoint and checkpoint.folder else "" for path in paths
    ]
    found = [
        _loaded(checkpoint, name) or Stretch(path.steps, False)
        for path, name in zip(paths, names, strict=True)
    ]

    def report(steps: list[Step]) -> None:
        share = steps[-1].size / (extent.max_size or placed.samples.n_samples) if steps else 0
        if extent.lambdas is not None and steps:
            share = float(np.mean(extent.lambdas >= steps[-1].lambda_))
        progress.advance(stage, sum(each.finished for each in found) + min(share, 0.99), len(paths))

    while waiting := [index for index, each in enumerate(found) if not each.finished]:
        # A blockwise matrix keeps the lengths of few standardisations, so there one path ends before the next begins.
        waiting, fits = waiting if placement.resident else waiting[:1], []
        report(found[waiting[0]].steps)
        for index in waiting:
            (start, geometry), steps = (
                paths[index].null_model.for_path,
                _shrunk(found[index].steps, roots, -1),
            )
            solver = partial(extend, null_model=start, penalty=penalty, extent=extent, steps=steps)
            solver = solver if placement.resident else partial(solver, after_sweep=report)
            fits.append(
                (
                    solver,
                    placed.standardised_in(geometry, paths[index].rows, "observed" if discounted else None),
                )
            )
        stretches = [placement.solve(*fits[0])] if len(fits) == 1 else placement.solve_apart(fits, stage)
        for index, stretch in zip(waiting, stretches, strict=True):
            is_dear = found[index].steps or not stretch.finished or not placement.resident
            found[index] = replace(stretch, steps=_shrunk(stretch.steps, roots, 1))
            if checkpoint and names[index] and is_dear and stretch.steps:
                checkpoint.save(names[index], _packed(found[index]))
    progress.advance(stage, len(paths), len(paths))
    return [
        FittedPath(placed, each.steps, path.null_model, path.rows)
        for each, path in zip(found, paths, strict=True)
    ]


def _name(path: FittedPath, penalty: Penalty, extent: Extent, discounted: bool) -> str:
    is_first = path.rows is None and discounted and not path.steps
    more = () if is_first else (path.rows, discounted, len(path.steps))
    return f"path-{fingerprint(path.placed.identity, penalty.name, extent.max_size, extent.lambdas, *more)}"


def _shrunk(steps: list[Step], roots: Singles | None, power: int) -> list[Step]:
    """A discount d shortens a column to sqrt(d), which is a penalty factor of 1 / sqrt(d) on the whole one."""
    if roots is None:
        return steps
    return [
        replace(step, coefficients=step.coefficients * roots[step.features].astype(float) ** power)
        for step in steps
    ]


_PER_FEATURE = ("features", "coefficients")
_PER_STEP = ("unpenalised", "loss", "converged", "size", "left_out")


def _packed(stretch: Stretch) -> dict[str, Array]:
    steps = stretch.steps
    piece = {name: np.array([getattr(step, name) for step in steps]) for name in _PER_STEP}
    piece["strength"] = np.array([step.lambda_ for step in steps])  # its name in the checkpoint's format
    piece["finished"] = np.array(stretch.finished)
    return piece | {name: np.concatenate([getattr(step, name) for step in steps]) for name in _PER_FEATURE}


def _loaded(checkpoint: Checkpoint | None, name: str) -> Stretch | None:
    # An empty path may have been kept before ties were broken, and takes little time to find again.
    if not (checkpoint and name and (piece := checkpoint.load(name)) and piece["size"].any()):
        return None
    features, coefficients = (np.split(piece[name], np.cumsum(piece["size"])[:-1]) for name in _PER_FEATURE)
    left_out = piece.get("left_out", np.zeros_like(piece["size"])).tolist()
    columns = piece["strength"], features, coefficients, *(piece[name] for name in _PER_STEP[:3]), left_out
    return Stretch(
        [Step(*fields) for fields in zip(*columns, strict=True)], bool(piece.get("finished", True))
    )
