"""The main job: simulate a problem under a learner, and compare it with the oracle."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.misfits import misfits
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import Simulation, cautions, simulating
from rb_distributed.algorithm.worlds.simulators.world import simulators_of
from rb_distributed.common.declaring import taking
from rb_distributed.common.folders import check_replay, claimed_folder
from rb_distributed.common.interrupts import finishing_imports
from rb_distributed.common.names import name_of
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.trace import check_trace_file
from rb_distributed.engines.where import Where
from rb_distributed.errors import InputError
from rb_distributed.problem.files import simulable
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.runs import checkpoint
from rb_distributed.runs.budgets import uses_in_run
from rb_distributed.runs.folder import write_results
from rb_distributed.runs.options import RunOptions
from rb_distributed.runs.record.keeper import check_recording
from rb_distributed.runs.record.record import Record, Timekeeping
from rb_distributed.runs.result import (
    VERSION,
    Communication,
    Curves,
    Resilience,
    Result,
    Samples,
    Seconds,
)
from rb_distributed.runs.resuming import first_difference, has_results, shuffles_shards, starting_point
from rb_distributed.runs.watch import Watch
from rb_distributed.runs.yardstick import Comparison, Yardstick


@taking(RunOptions)
def run(options: RunOptions) -> Result:
    """Simulate `horizon` steps of a problem. The defaults are the paper's algorithm on Ray.

    Raises InputError for bad input, and RunError if the machine or the cluster fails.

    >>> result = rb.run(rb.environment("restart", 10), horizon=100, engine="local")
    >>> result.curves.reward.shape
    (100,)
    """
    started = perf_counter()
    method = Method(**options.given(Method))
    where = Where(**options.given(Where))
    progress = options.progress
    if options.resume and options.out is None:
        raise InputError("resume: needs --out, the folder of the run to continue")
    simulators = None if options.simulator is None else simulators_of(options.simulator, where.timeout)
    model = simulable(options.problem, simulators is not None, budget=options.budget)
    folder = None if options.out is None else Path(options.out)
    shuffled = not (folder and options.resume) or shuffles_shards(folder)
    plan = simulating(
        model,
        method,
        options.horizon,
        protocol_of(options.protocol, options.shards, shuffled),
        network=options.network,
        simulator=simulators,
    )
    protocol = options.protocol if isinstance(options.protocol, str) else plan.protocol.name
    trace = None if options.trace is None else Path(options.trace)
    plan = replace(plan, records=options.record)
    check_recording(plan, folder)

    with finishing_imports(), ExitStack() as stack:
        saved = _claim(stack, folder, plan, protocol, options) if folder else None
        if trace:
            check_trace_file(trace)
        opened = stack.enter_context(open_engine(plan, where, progress))
        if folder and saved and plan.probes():
            check_replay(folder, first_difference(opened, plan, saved, progress))
        setup_seconds = perf_counter() - started
        yardstick = Yardstick(opened, options.checkpoint_seconds, progress)
        comparison = None if options.compare else Comparison(None)
        if plan.simulators:  # theirs comes first, so that what they write down is of the learner's play
            comparison = comparison or yardstick.compare(plan)
        started = perf_counter()
        watch = Watch(opened, plan, saved, folder, options.checkpoint_seconds, trace)
        watch.start()
        setup_seconds += perf_counter() - started
        watch.finish(progress)
        with watch.advising_to_resume():
            comparison = comparison or yardstick.compare(plan)
        opened.release()
        result = _result(watch, comparison, protocol, options.network or Network(), setup_seconds)
        # Resuming a finished run measures nothing, and must not wipe out what was measured.
        if folder and not (watch.resumed_from == options.horizon and has_results(folder, result)):
            progress("Writing results", 0, 0)
            write_results(folder, result, plan)
    return result


def _claim(
    stack: ExitStack, out: Path, plan: Simulation, protocol: str, options: RunOptions
) -> checkpoint.Checkpoint | None:
    if options.resume and (reached := checkpoint.steps_saved(out)) > plan.horizon:
        raise InputError(f"horizon: {plan.horizon:,} is below the {reached:,} steps that {out} already has")
    identity = {
        "job": "run",
        **options.suited_to(plan.problem).identity(),
        **plan.protocol.identity(),
        **fingerprint(plan.problem),
    }
    extra = {
        "horizon": plan.horizon,
        "protocol": protocol,
        "engine": options.engine,
        "actors": options.actors,
    }
    if plan.simulators:
        identity["simulator"] = name_of(plan.simulators.make)
    stack.enter_context(
        claimed_folder(out, VERSION, identity, extra, options.resume, options.default_identity())
    )
    return starting_point(out, plan)


def _lost_commands(acted: float, budget: int) -> str:
    return (
        f"network: with lost commands, {acted:,.4g} arms really acted in a step, for a budget of {budget:,}. "
        "The oracle and random play lose none, so regret and share compare unlike budgets, and do not "
        "measure the network"
    )


def _result(
    watch: Watch, comparison: Comparison, protocol: str, network: Network, setup_seconds: float
) -> Result:
    plan = watch.plan
    method = watch.plan.method
    final = watch.saved
    recovery = watch.recovery
    assert final is not None
    problem = plan.problem
    curves = Curves(final.rewards, comparison.oracle_rewards, final.triggers, comparison.random_rewards)
    episodes = np.bincount(final.triggers, minlength=len(TRIGGERS))[1:].tolist()
    tallies = (
        final.snapshot.of_arms("tallies") if method.kind.has_posterior or method.kind.sees_truth else None
    )
    shortfall = comparison.shortfall
    acted = final.snapshot.really_acted() if network.command_loss and problem.counts_arms else None
    kept_plan = plan.without_function()
    timekeeping = Timekeeping(any(episodes), method.doubling, plan.shards, network, method.seed)
    return Result(
        arms=plan.arms,
        budget=plan.problem.budget,
        horizon=plan.horizon,
        seed=method.seed,
        learner=name_of(method.learner),
        policy=method.policy,
        actions=problem.action_names,
        budgets=uses_in_run(plan, final.snapshot, shortfall.prices),
        doubling=method.doubling,
        prior=method.prior,
        shards=plan.protocol.shards,
        observed=problem.observed,
        protocol=protocol,
        network=network,
        engine=watch.layout.engine,
        actors=watch.layout.actors,
        nodes=watch.layout.nodes,
        transport=watch.layout.transport,
        reward=float(curves.reward.sum()),
        regret=None if curves.regret is None else float(curves.regret[-1]),
        random_reward=None if curves.random_reward is None else float(curves.random_reward.sum()),
        simulator=name_of(plan.simulators.make) if plan.simulators else None,
        relaxation_bound=shortfall.bound,
        bound_is_estimate=shortfall.is_estimate,
        acted=acted,
        price_of_rules=comparison.price_of_rules,
        warnings=[
            *shortfall.warnings,
            *([] if acted is None else [_lost_commands(acted, problem.budget)]),
            *cautions(plan),
            *misfits(plan, partial(final.snapshot.of_arms, "counts", plan.dealing)),
            *watch.layout.warnings,
        ],
        episodes=sum(episodes),
        episodes_by_trigger=dict(zip(TRIGGERS[1:], episodes, strict=True)),
        samples=Samples(0, 0, 0) if tallies is None else Samples(*tallies.sum(axis=0).tolist()),
        decisions_digest=final.digest,
        setup_seconds=setup_seconds,
        loop_seconds=watch.meter.timing.loop,
        seconds=Seconds.of(watch.meter),
        communication=Communication.of(watch.meter, final.snapshot.link_counts()),
        resilience=Resilience(
            resumed_from=watch.resumed_from,
            failures=recovery.causes,
            recovery_seconds=recovery.seconds,
            replayed_steps=watch.replayed_steps,
            snapshots=watch.snapshots,
            snapshot_seconds=watch.snapshot_seconds,
        ),
        curves=curves,
        record=Record._of(watch.keeper.columns, timekeeping, kept_plan) if watch.keeper else None,
        _plan=kept_plan,
        _snapshot=final.snapshot,
        _oracle_falls_short=bool(shortfall.warnings),
    )
