"""A fitted problem as TOML that a person can edit."""

import json

import numpy as np

from rb_distributed.fitting.estimates import filled, shares
from rb_distributed.logs.history import History
from rb_distributed.numerics.arrays import MISSING, Array
from rb_distributed.problem.log_layout import LogLayout
from rb_distributed.problem.model import ACTIONS, Problem

_DECIMALS = 6
_LOG_KEYS = {
    "bins": "the edges between the states; each belongs to the state above it",
    "active": "any other value is passive",
    "action_first": "a row's action came before its reading",
    "repeats": "which of an arm's rows at one time counts",
    "period": "the time between readings; days, for dates",
}


def problem_text(problem: Problem, layout: LogLayout, history: History, counts: Array) -> str:
    """`counts` is (G, 2, S, S)."""
    rows, unseen = filled(counts)
    stand_ins = {(g, action, state): reason for g, action, state, reason in unseen}
    lines = [
        "# Written by `rb-distributed fit`. The transitions are the log's frequencies, and only a simulation "
        "reads",
        "# them. The scheduler learns from `init --history`, so the log counts once: do not make them a "
        "prior too.",
        "version = 2",
        f"budget = {problem.budget}  # arms to act on per period",
        "",
        "[log]  # how `init --history` and `decide` read your files",
    ]
    for key, value in layout.model_dump(exclude_defaults=True).items():
        lines.append(f"{key} = {_toml(value)}" + (f"  # {_LOG_KEYS[key]}" if key in _LOG_KEYS else ""))
    for g, group in enumerate(problem.group):
        last = history.last_state[(history.group == g) & (history.last_state != MISSING)]
        lines += ["", "[[group]]", f"name = {_toml(group.name)}", f"count = {group.count}"]
        lines += [
            f"states = {_toml(group.state_names)}",
            f"rewards = {_toml(group.reward_table()[0].tolist())}  # of being in each state",
        ]
        if group.features:
            lines.append(
                f"features = {_toml(group.features)}  # the scheduler uses them with `init --prior pooled`"
            )
        if len(last):
            lines.append(
                f"initial = {_row(np.bincount(last, minlength=group.size))}  # where the arms were last seen"
            )
        for action, word in enumerate(ACTIONS):
            lines.append(f"transitions.{word} = [")
            for state, name in enumerate(group.state_names):
                reason = stand_ins.get((g, action, state))
                basis = (
                    f"NEVER OBSERVED; this is {reason}"
                    if reason
                    else f"{counts[g, action, state].sum():,} transitions"
                )
                lines.append(f"  {_row(rows[g, action, state])},  # from {_toml(name)}: {basis}")
            lines.append("]")
    return "\n".join([*lines, ""])


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _row(weights: Array) -> str:
    """Rounded so that it still sums to 1."""
    row = shares(weights).round(_DECIMALS)
    row[row.argmax()] += 1 - row.sum()
    return f"[{', '.join(f'{share:.{_DECIMALS}f}'.rstrip('0').rstrip('.') for share in row)}]"
