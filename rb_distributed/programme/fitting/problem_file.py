"""A fitted problem as TOML that a person can edit."""

import json

import numpy as np

from rb_distributed.algorithm.observation import observation_of
from rb_distributed.common.numerics.arrays import MISSING, Array
from rb_distributed.common.text import some
from rb_distributed.problem.group import ACTIONS
from rb_distributed.problem.model import VERSION
from rb_distributed.programme.fitting.evidence.estimates import shares
from rb_distributed.programme.fitting.findings import Findings

_DECIMALS = 6
_MOST_ROWS_NAMED = 20
_HEADING = """\
# Written by `rb-distributed fit`. The transitions fit the log best, and only a simulation reads them.
# The scheduler learns from `init --history`, so the log counts once: do not make them a prior too."""
_OBSERVED = {
    "irregularly": "so the scheduler learns across gaps too",
    "on-action": "only a visit shows the state",
}
_LOG_KEYS = {
    "bins": "the edges between the states; each belongs to the state above it",
    "missing": "these stand for no reading",
    "as_written": "these look like codes or slips, but mean what they say",
    "active": "these mean acting",
    "passive": "these mean not acting",
    "action_first": "a row's action came before its reading",
    "repeats": "which of an arm's rows at one time counts",
    "action_lasts": "acting holds until the next reading",
    "learn_from": "what came before this time is set aside",
    "period": "the time between readings; days, for dates",
}


def problem_text(findings: Findings) -> str:
    problem = findings.problem
    assert problem.log
    lines = [
        _HEADING,
        f"version = {VERSION}",
        f"budget = {problem.budget}  # arms to act on per period",
    ]
    if (observation := observation_of(problem)).has_gaps:
        lines.append(f"observed = {_toml(observation.name)}  # {_OBSERVED[observation.name]}")
    if problem.arms_end:
        lines.append(
            f"discount = {problem.index_discount}  # as arms end, indices look about 50 periods ahead"
        )
    lines += ["", "[log]  # how `init --history` and `decide` read your files"]
    for key, value in problem.log.model_dump(exclude_defaults=True).items():
        lines.append(f"{key} = {_toml(value)}" + (f"  # {_LOG_KEYS[key]}" if key in _LOG_KEYS else ""))
    for g in range(len(problem.group)):
        lines += ["", "[[group]]", *_group_lines(findings, g), *_transition_lines(findings, g)]
    return "\n".join([*lines, ""])


def unseen_rows(findings: Findings) -> list[str]:
    """Warnings about the rows for which the file has a stand-in."""
    groups = findings.problem.group
    states: dict[tuple[int, int, str], list[str]] = {}
    for (g, action, state), reason in findings.model.stand_ins.items():
        states.setdefault((g, action, reason), []).append(repr(groups[g].state_names[state]))
    warnings = []
    for (g, action, reason), names in states.items():
        group = f" of group {groups[g].name!r}" if len(groups) > 1 else ""
        row = f"{ACTIONS[action]} in state {some(names)}{group}"
        warnings.append(f"never observed: {row}; in its place, problem.toml has {reason}")
    if len(warnings) > _MOST_ROWS_NAMED:
        warnings[_MOST_ROWS_NAMED:] = ["problem.toml marks more rows that were never observed"]
    return warnings


def _group_lines(findings: Findings, g: int) -> list[str]:
    history = findings.history
    group = findings.problem.group[g]
    lines = [
        f"name = {_toml(group.name)}",
        f"count = {group.count}",
        f"states = {_toml(group.state_names)}",
    ]
    rewards = _toml(group.state_rewards().tolist())
    if group.only_looks:
        lines.append(f"rewards.active = {rewards}  # of a visit that finds each state")
    else:
        lines.append(f"rewards = {rewards}  # of being in each state")
    if group.known:
        lines.append(f"known = {_toml(group.known)}  # as you stated it")
    if group.final:
        lines.append(f"final = {_toml(group.final)}  # nothing leaves these, and no arm in one is selected")
    if group.features:
        lines.append(f"features = {_toml(group.features)}")
    if group.categories:
        lines.append(f"categories = {_toml(group.categories)}  # the features whose numbers are codes")
    last = history.last_state[(history.group == g) & (history.last_state != MISSING)]
    if len(last):
        lines.append(
            f"initial = {_row(np.bincount(last, minlength=group.size))}  # where the arms were last seen"
        )
    return lines


def _transition_lines(findings: Findings, g: int) -> list[str]:
    model = findings.model
    group = findings.problem.group[g]
    lines: list[str] = []
    for action, word in enumerate(ACTIONS):
        if action and group.only_looks:
            return [*lines, 'transitions.active = "same"  # a visit only looks']
        lines.append(f"transitions.{word} = [")
        for state, name in enumerate(group.state_names):
            visits = model.moves[g, action, state].sum()
            if state in group.final_numbers:
                basis = "final"
            elif word in group.known:
                basis = "stated"
            elif reason := model.stand_ins.get((g, action, state)):
                basis = f"NEVER OBSERVED; this is {reason}"
            elif findings.history.moves.has_gaps:
                basis = f"about {visits:,.0f} periods, those within gaps included"
            else:
                basis = f"{visits:,} transitions"
            lines.append(f"  {_row(model.rows[g, action, state])},  # from {_toml(name)}: {basis}")
        lines.append("]")
    return lines


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _row(weights: Array) -> str:
    """Rounded so that it still sums to 1."""
    row = shares(weights).round(_DECIMALS)
    row[row.argmax()] += 1 - row.sum()
    return f"[{', '.join(f'{share:.{_DECIMALS}f}'.rstrip('0').rstrip('.') for share in row)}]"
