"""The main job: simulate a problem under a learner, and compare it with the oracle."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from time import perf_counter

import numpy as np

from rb_distributed.algorithm.episodes import TRIGGERS
from rb_distributed.algorithm.learning.learner import IndexRule
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.misfits import misfits
from rb_distributed.algorithm.network.settings import Network
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.protocols.reporting import Reporting
from rb_distributed.algorithm.simulating import Simulation, cautions, simulating
from rb_distributed.algorithm.worlds.simulators.fleet import MakeSimulator
from rb_distributed.algorithm.worlds.simulators.world import simulators_of
from rb_distributed.common.checking import explained
from rb_distributed.common.code_identity import Code, digest_of
from rb_distributed.common.folders import claimed_folder, saved_settings
from rb_distributed.common.interrupts import finishing_imports
from rb_distributed.common.names import name_of
from rb_distributed.common.progress import Progress, notebook_bar
from rb_distributed.engines.engine import Where
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.trace import check_trace_file
from rb_distributed.errors import InputError
from rb_distributed.options import Doubling, EngineName, Prior, TransportName
from rb_distributed.problem.files import simulable
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.problem.model import Problem
from rb_distributed.runs import checkpoint
from rb_distributed.runs.folder import write_results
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
from rb_distributed.runs.resuming import has_results, starting_point
from rb_distributed.runs.watch import Watch
from rb_distributed.runs.yardstick import Comparison, Yardstick

_SIMULATOR_CODE = "simulator_code_sha256"
log = logging.getLogger("rb_distributed")


def run(
    problem: Problem | str | Path,
    *,
    simulator: MakeSimulator | str | None = None,
    budget: int | None = None,
    horizon: int = 1000,
    seed: int = 0,
    learner: str | IndexRule = "tsde",
    doubling: Doubling = "global",
    prior: Prior = "independent",
    shards: int = 1,
    engine: EngineName = "ray",
    actors: str | int = "auto",
    transport: TransportName = "auto",
    protocol: str | Reporting = "gather",
    network: Network | None = None,
    address: str | None = None,
    timeout: float = 60.0,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = 10.0,
    trace: str | Path | None = None,
    record: bool = False,
    progress: Progress = notebook_bar,
) -> Result:
    """Simulate `horizon` steps of a Problem or a problem file. The defaults are the paper's algorithm on Ray.

    simulator: a function from an arm's number to an object with Gymnasium's `reset` and `step`, which then
        moves that arm in place of the problem's transitions. Or its place: "module:name" or "file.py:name".
    budget: replaces the problem's.
    learner: a name, or a function from a `Belief` to indices. "qwi" and "wiql" take settings, as in
        "qwi(q_rate=0.3,period=1)".
    doubling: whether a doubled count resamples every arm ("global"), that arm alone ("local") or "none".
    prior: "pooled" fits one prior to all the arms of a group.
    shards: above 1, so many sets of arms each run by themselves, on their share of the budget.
    protocol: what the arms and the coordinator tell each other, as a name or a `Reporting`. On a perfect
        network, no decision depends on which name it is.
    network: the arms' links, if they are not perfect. The oracle's always are.
    engine, actors, address: where the arms run; no decision depends on these. `actors` is "auto", "per-arm"
        or a number.
    transport: what carries the steps between Ray's actors: "sockets", "ray" for its own calls, or "auto" for
        sockets where they can be had. No decision depends on it either.
    timeout: seconds after which a silent actor is replaced. A simulator's call may take three times as long.
    out: an empty folder for checkpoints and results. With `resume`, the folder of a run to continue.
    checkpoint_seconds: the least time between two snapshots.
    trace: a file for a timeline of the first steps, which Perfetto opens.
    record: keep every arm's state, action and index at every step, as `result.record` and in `out`.
    progress: called with (stage, done, total). By default a notebook shows a bar.

    Raises InputError for bad input, and RunError if the machine or the cluster fails.
    """
    started = perf_counter()
    with explained():
        method = Method(seed=seed, learner=learner, doubling=doubling, prior=prior)
        where = Where(engine=engine, actors=actors, transport=transport, address=address, timeout=timeout)
    if not checkpoint_seconds > 0:
        raise InputError(f"checkpoint_seconds: must be above 0, got {checkpoint_seconds}")
    if resume and out is None:
        raise InputError("resume: needs --out, the folder of the run to continue")
    simulators = None if simulator is None else simulators_of(simulator, where.timeout)
    model = simulable(problem, simulators is not None, budget=budget)
    plan = simulating(
        model, method, horizon, protocol_of(protocol, shards), network=network, simulator=simulators
    )
    protocol = protocol if isinstance(protocol, str) else plan.protocol.name
    folder = None if out is None else Path(out)
    plan = replace(plan, records=bool(record))
    check_recording(plan, folder)

    with finishing_imports(), ExitStack() as stack:
        saved = _claim(stack, folder, plan, protocol, where, resume) if folder else None
        if trace is not None:
            check_trace_file(trace := Path(trace))
        opened = stack.enter_context(open_engine(plan, where, progress))
        watch = Watch(opened, plan, saved, folder, checkpoint_seconds, trace)
        watch.start()
        setup_seconds = perf_counter() - started
        watch.finish(progress)
        with watch.advising_to_resume():
            comparison = Yardstick(opened, checkpoint_seconds, progress).compare(plan)
        opened.release()
        result = _result(watch, comparison, protocol, network or Network(), setup_seconds)
        # Resuming a finished run measures nothing, and must not wipe out what was measured.
        if folder and not (watch.resumed_from == horizon and has_results(folder, result)):
            progress("Writing results", 0, 0)
            write_results(folder, result, plan)
    return result


def _claim(
    stack: ExitStack, out: Path, plan: Simulation, protocol: str, where: Where, resume: bool
) -> checkpoint.Checkpoint | None:
    method = plan.method
    if resume and (reached := checkpoint.steps_saved(out)) > plan.horizon:
        raise InputError(f"horizon: {plan.horizon:,} is below the {reached:,} steps that {out} already has")
    identity: dict[str, object] = {"job": "run", "seed": method.seed, "learner": name_of(method.learner)}
    identity |= {
        "learner_code_sha256": Code({name_of(method.learner): method.learner}),
        "doubling": method.doubling,
        "prior": method.prior,
        "shards": plan.protocol.shards,
        **plan.protocol.identity(),
        **fingerprint(plan.problem),
    }
    extra = {"horizon": plan.horizon, "protocol": protocol, "engine": where.engine, "actors": where.actors}
    if plan.simulators:
        # Its code may change, as when a fault in it is mended: a restore checks what it does instead.
        identity["simulator"] = name_of(plan.simulators.make)
        extra[_SIMULATOR_CODE] = digest_of(plan.simulators.make)
    before = saved_settings(out) or {}
    stack.enter_context(claimed_folder(out, VERSION, identity, extra, resume))
    saved = starting_point(out, plan)
    if saved and before.get(_SIMULATOR_CODE) != extra.get(_SIMULATOR_CODE):
        log.warning("simulator: its code has changed, so the run goes on only if it repeats the saved steps")
    return saved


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
    acted = final.snapshot.really_acted() if network.command_loss else None
    kept_plan = plan.without_function()
    timekeeping = Timekeeping(any(episodes), method.doubling, plan.protocol.shards, network, method.seed)
    return Result(
        arms=plan.arms,
        budget=plan.problem.budget,
        horizon=plan.horizon,
        seed=method.seed,
        learner=name_of(method.learner),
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
            *misfits(plan, partial(final.snapshot.of_arms, "counts")),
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
    )
