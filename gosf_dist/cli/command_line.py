"""The command line that repeats a run."""

import shlex

import click

from gosf_dist.cli.flags import WHERE

_NO_EFFECT = ("out", "dry_run", "quiet")


def repeating_command() -> str:
    """Where it ran and where it wrote change no result, so they are left out, and equal runs give equal files."""
    from gosf_dist.study.summary import without_login

    context = click.get_current_context()
    words = ["gosf", str(context.command.name)]
    for parameter in context.command.params:
        name = str(parameter.name)
        if name in _NO_EFFECT or getattr(parameter, "section", None) == WHERE:
            continue
        if name != "seed" and context.get_parameter_source(name) is click.core.ParameterSource.DEFAULT:
            continue
        given = context.params[name]
        for value in given if isinstance(given, tuple) else [given]:
            text = without_login(str(value))
            if isinstance(parameter, click.Argument):
                words.append(text)
            else:
                words += [parameter.opts[0]] if value is True else [parameter.opts[0], text]
    return shlex.join([*words, "--out", "results"])
