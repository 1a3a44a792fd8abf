"""`rb-distributed index`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import rb_distributed as rb
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY, in_words
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, print_table
from rb_distributed.errors import InputError

if TYPE_CHECKING:
    from rb_distributed.problem.files import Arm
    from rb_distributed.runs.analysis import Analysis


_AGES_SHOWN = *range(1, 11), 12, 15, 20, 25, 30, 40, 50, 75, 100


def index(
    file: Annotated[Path, Argument(help="A problem file, or a JSON file with one arm.")],
    discount: Annotated[
        float | None, Option(help="The discount, in place of the file's. 1 means average reward.")
    ] = None,
    horizon: Annotated[
        int, Option(help="The number of steps for which the paper's bounds are computed.")
    ] = 5000,
    policy: Annotated[
        str, Option(metavar="NAME", help="A policy by prices, whose price, bids and reward are shown too.")
    ] = DEFAULT_POLICY,
    json: flags.Json = False,
) -> None:
    """Compute exact Whittle or Gittins indices, and check a problem against the paper's assumptions."""
    from rb_distributed.problem.files import blaming, load_arm_or_problem

    loaded = load_arm_or_problem(file)
    if not isinstance(loaded, rb.Problem):
        if policy != DEFAULT_POLICY:
            raise InputError(f"policy: needs a problem with a budget, but {file} holds one arm")
        _show_arm(loaded, loaded.discount if discount is None else discount, json)
        return
    with blaming(file):
        analysis = rb.analyse(loaded, discount=discount, horizon=horizon, policy=policy)
    if json:
        print_json({"version": 1, **asdict(analysis)})
    elif analysis.budgets:
        _show_plan(analysis)
    else:
        _show_problem(analysis)


def _show_arm(arm: "Arm", discount: float, json: bool) -> None:
    found = rb.whittle_indices(arm.transitions, arm.rewards, discount)
    if json:
        answers = {name: value.tolist() for name, value in found._asdict().items()}
        print_json({"version": 1, "name": arm.name, "discount": discount, **answers})
    else:
        print_facts([(arm.name, _verdict(bool(found.indexable), bool(found.multichain)))])
        print_table(["state", "index"], enumerate(found.indices.tolist()))


def _verdict(indexable: bool, multichain: bool) -> str:
    verdict = (
        "indexable"
        if indexable
        else "not indexable; shown is the charge at which a state first turns passive"
    )
    return (
        f"{verdict} (multichain under average reward, so solved at discount 0.9999)"
        if multichain
        else verdict
    )


def _show_plan(analysis: "Analysis") -> None:
    for group in analysis.groups:
        assert group.plan
        print_facts([("group", f"{group.name}: the arms that take each action, on average at the bound")])
        print_table(["state", *group.plan], zip(group.states, *group.plan.values(), strict=True))
        print()
    bound = "bound", f"{analysis.relaxation_bound:.8g} a step for any policy in the long run"
    facts = [bound, *(("budget", str(each)) for each in analysis.budgets)]
    if policy := analysis.policy:
        facts.append(("policy", f"{policy.name} earns {policy.gain:.8g} a step, simulated"))
    print_facts(facts)


def _show_problem(analysis: "Analysis") -> None:
    for group in analysis.groups:
        lipschitz = (
            f"{group.reward_lipschitz:.4g} for rewards, {group.transition_lipschitz:.4g} for transitions"
        )
        print_facts(
            [
                ("group", f"{group.name}: {_verdict(group.indexable, group.multichain)}"),
                (
                    "ergodicity",
                    f"coefficient {group.ergodicity_coefficient:.4g} (the paper needs less than 1)",
                ),
                ("Lipschitz", f"{lipschitz} (the paper needs the latter below 1)"),
            ]
        )
        if by_age := group.indices_by_age:
            rows = ([age, *(indices[age - 1] for indices in by_age)] for age in _AGES_SHOWN)
            print_table(["age", *(f"last seen {state}" for state in group.states)], rows)
        elif analysis.policy and (bids := analysis.policy.bids.get(group.name)):
            print_table(["state", "index", "bid"], zip(group.states, group.indices, bids, strict=True))
        else:
            print_table(["state", "index"], zip(group.states, group.indices, strict=True))
        print()
    vacuous = "vacuous"
    too_large = "too large to solve exactly"
    facts = [
        ("joint ergodicity coefficient, at most", analysis.ergodicity_coefficient, ""),
        (f"bound on episodes in {analysis.horizon:,} steps", analysis.episode_bound, vacuous),
        (f"bound on regret in {analysis.horizon:,} steps", analysis.regret_bound, vacuous),
        ("reward per step of the Whittle policy", analysis.whittle_gain, too_large),
        ("reward per step of the optimal policy", analysis.optimal_gain, too_large),
        ("reward per step of any policy, at most", analysis.relaxation_bound, ""),
    ]
    if policy := analysis.policy:
        facts.append((f"reward per step of {in_words(policy.name)}, simulated", policy.gain, ""))
        facts.append(("its clearing price", policy.price, ""))
    theory = analysis.theory
    assert theory
    unknown = "not known"
    facts += [
        ("Lipschitz constant of the value function, at most", theory.value_lipschitz, unknown),
        ("Theorem 2's factor, without its constants", theory.theorem_2_factor, unknown),
        ("steps τ in which the Whittle policy mixes best", theory.steps, unknown),
        ("ergodicity coefficient of so many steps", theory.coefficient, unknown),
        (
            f"Theorem 3's bound on regret in {analysis.horizon:,} steps",
            theory.regret_bound,
            vacuous if theory.steps else unknown,
        ),
        ("Theorem 4's factor, without its constants", theory.theorem_4_factor, unknown),
    ]
    print_facts((name, otherwise if value is None else f"{value:.8g}") for name, value, otherwise in facts)
    print("", *theory.in_words, sep="\n")
