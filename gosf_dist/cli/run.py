"""What `select`, `assess`, `scan` and `quantiles` have in common: read, go where the work runs, call, write."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import click

from gosf_dist.cli.command_line import repeating_command
from gosf_dist.cli.inputs import Inputs
from gosf_dist.cli.place import Place
from gosf_dist.cli.screen import answer
from gosf_dist.errors import warn

PLANNED = ("max_size", "replicates", "search", "folds", "evaluate")


@dataclass(frozen=True)
class Invocation:
    inputs: Inputs
    place: Place
    out: Path | None
    dry_run: bool
    seed: int
    command: str | None = None  # the one that repeats this run, if not the one that was typed

    @classmethod
    def taken_from(cls, flags: dict[str, Any], *, also_reads: Sequence[Path | None] = ()) -> "Invocation":
        """Take the shared flags out of `flags` and check them. The rest are the call's own options."""
        inputs = Inputs(
            **{field.name: flags.pop(field.name) for field in fields(Inputs) if field.name in flags}
        )
        place = Place(**{field.name: flags.pop(field.name) for field in fields(Place)})
        invocation = cls(inputs, place, flags.pop("out"), flags.pop("dry_run"), flags.pop("seed"))
        if invocation.out is None and not invocation.dry_run:
            raise click.UsageError("Missing option '--out', the folder for the results.")
        inputs.check()
        place.check()
        if invocation.out is not None:
            from gosf_dist.io.open import check_output_path

            check_output_path(
                invocation.out,
                [*inputs.matrix, *inputs.samples, *filter(os.path.exists, inputs.outcomes), *also_reads],
            )
        return invocation

    def run(self, call: Callable[..., Any], options: dict[str, Any]) -> None:
        self.place.keep_client_small()
        data = self.inputs.arguments()
        if self.dry_run:
            answer(str(self._plan(data, options)))
            return
        if self.place.promised is not None and options.get("null") is None:
            # What would be refused anyway should not first cost a wait in the queue.
            self._plan(data, {"max_size": 1} | options)
        from gosf_dist.report.outputs import summary_in, write_outputs
        from gosf_dist.report.terminal import describe, wrapped
        from gosf_dist.results.records import Result
        from gosf_dist.results.scan import Scan

        assert self.out is not None
        earlier = summary_in(self.out)
        if foreseen := bool(earlier) and self._is_another_question(earlier, data["X"].origin):
            warn(
                f"This run replaces the earlier result in {self.out}, for {_subject(earlier)}. "
                "To keep that, stop now and choose another --out."
            )
        with self.place.client(self.out) as client:
            result = call(**data, **options, checkpoint=self.out / "checkpoint", rng=self.seed, client=client)
            if isinstance(result, Result | Scan):
                result = replace(result, command=self.command or repeating_command())
            written = write_outputs(result, self.out)
        # Another event column, or another sheet's column of the same name, shows only in the result.
        if earlier and not foreseen and earlier.get("outcome") != summary_in(self.out).get("outcome"):
            warn(f"This run replaces the earlier result in {self.out}, for {_subject(earlier)}.")
        files = wrapped(f"Wrote to {self.out}: {', '.join(path.name for path in written)}", "")
        answer("\n".join([describe(result), "", *files]))

    def _is_another_question(self, earlier: dict[str, Any], source: str | None) -> bool:
        outcome, inputs = earlier.get("outcome") or {}, self.inputs
        chosen = {"case": inputs.case, "control": inputs.control, "family": inputs.family}
        return (
            outcome.get("name") != inputs.outcome
            or Path(earlier.get("source") or "").stem != Path(source or "").stem
            or any(value not in (None, "auto", outcome.get(name)) for name, value in chosen.items())
        )

    def _plan(self, data: dict[str, Any], options: dict[str, Any]) -> object:
        from gosf_dist.api import planning
        from gosf_dist.engine.running.runners import runner_for
        from gosf_dist.study import settings

        if "alpha" in options:
            settings.level(options["alpha"], options["replicates"])
        if "features" in options:
            options = {"max_size": len(options["features"])} | options
        if options.get("rule") == "cv":
            options = {"folds": settings.USUAL_FOLDS} | options
        planner: Callable[..., object] = planning.plan_on
        invocation = data | {name: options[name] for name in PLANNED if name in options}
        if "Y" in data:
            from gosf_dist.api.scanning import plan_of_scan

            planner, invocation = plan_of_scan, data | options
        if (resources := self.place.promised) is not None:
            return planner(resources, **invocation)
        with self.place.client(self.out or Path()) as client:
            return planner(runner_for(client).resources(), **invocation)


def _subject(summary: dict[str, Any]) -> str:
    outcome = summary.get("outcome") or {}
    subject = (
        f"the outcome {outcome.get('name')!r}"
        if outcome
        else "a scan"
        if "n_outcomes" in summary
        else "no outcome"
    )
    if outcome.get("case") is not None:
        subject += f" ({outcome['case']!r} against {outcome.get('control')!r})"
    return f"{subject} and the matrix {summary.get('source')!r}"
