"""The main job: simulate a problem under a learner, and compare it with the oracle."""

from contextlib import ExitStack
from pathlib import Path
from time import perf_counter

import numpy as np

from rb_distributed.cluster.engine import Progress, open_engine, silent
from rb_distributed.errors import InputError
from rb_distributed.learning.episodes import TRIGGERS
from rb_distributed.learning.learner import IndexRule
from rb_distributed.options import Doubling, EngineName, LearnerName, Prior, ProtocolName
from rb_distributed.problem.files import as_problem, blaming
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.problem.model import Problem, explained
from rb_distributed.problem.numbers import Array
from rb_distributed.protocol.plan import Plan
from rb_distributed.protocol.sides import connect_directly
from rb_distributed.simulation import checkpoint
from rb_distributed.simulation.folder import has_results, write_results
from rb_distributed.simulation.result import (
    VERSION,
    Communication,
    Curves,
    Resilience,
    Result,
    Samples,
    Seconds,
)
from rb_distributed.simulation.saving import claimed_folder
from rb_distributed.simulation.settings import Settings, Where, learner_name
from rb_distributed.simulation.watch import Watch


def run(
    problem: Problem | str | Path,
    *,
    budget: int | None = None,
    horizon: int = 1000,
    seed: int = 0,
    learner: LearnerName | IndexRule = "tsde",
    doubling: Doubling = "global",
    prior: Prior = "independent",
    engine: EngineName = "ray",
    actors: str | int = "auto",
    protocol: ProtocolName = "gather",
    address: str | None = None,
    timeout: float = 60.0,
    out: str | Path | None = None,
    resume: bool = False,
    checkpoint_seconds: float = 10.0,
    progress: Progress = silent,
) -> Result:
    """Simulate `horizon` steps of a Problem or a problem file. The defaults are the paper's algorithm on Ray.

    budget: replaces the problem's.
    learner: a name, or a function from a `Belief` to indices.
    doubling: whether a doubled count resamples every arm ("global") or that arm alone ("local").
    prior: "pooled" fits one prior to all the arms of a group.
    engine, actors, protocol, address: where the arms run and how they talk; no decision depends on these.
        `actors` is "auto", "per-arm" or a number of blocks.
    timeout: seconds after which a silent actor is replaced.
    out: an empty folder for checkpoints and results. With `resume`, the folder of a run to continue.
    checkpoint_seconds: the least time between two snapshots.
    progress: called with (stage, done, total).

    Raises InputError for bad input, and RunError if the machine or the cluster fails.
    """
    started = perf_counter()
    with explained():
        settings = Settings(
            horizon=horizon, seed=seed, learner=learner, doubling=doubling, prior=prior, protocol=protocol
        )
        where = Where.model_validate(
            {"engine": engine, "actors": actors, "address": address, "timeout": timeout}
        )
    if not checkpoint_seconds > 0:
        raise InputError(f"checkpoint_seconds: must be above 0, got {checkpoint_seconds}")
    if resume and out is None:
        raise InputError("resume: needs --out, the folder of the run to continue")
    model = as_problem(problem).changed(budget=budget)
    with blaming(problem):
        model.check_simulable()
    plan, folder = Plan.simulating(model, settings.method()), None if out is None else Path(out)

    with ExitStack() as stack:
        saved = _claim(stack, folder, plan, where, resume) if folder else None
        opened = stack.enter_context(open_engine(plan, **dict(where), progress=progress))
        watch = Watch(opened, plan, saved, folder, checkpoint_seconds)
        watch.start()
        setup_seconds = perf_counter() - started
        watch.finish(progress)
        opened.release()
        result = _result(watch, _oracle_rewards(plan, progress), setup_seconds)
        # Resuming a finished run measures nothing, and must not wipe out what was measured.
        if folder and not (watch.resumed_from == horizon and has_results(folder, horizon)):
            progress("Writing results", 0, 0)
            write_results(folder, result, plan)
    return result


def _claim(
    stack: ExitStack, out: Path, plan: Plan, where: Where, resume: bool
) -> checkpoint.Checkpoint | None:
    method = plan.method
    if resume and (reached := checkpoint.steps_saved(out)) > method.horizon:
        raise InputError(f"horizon: {method.horizon:,} is below the {reached:,} steps that {out} already has")
    identity = {"job": "run", "seed": method.seed, "learner": learner_name(method.learner)}
    identity |= {"doubling": method.doubling, "prior": method.prior, **fingerprint(plan.problem)}
    extra = {
        "horizon": method.horizon,
        "protocol": method.protocol,
        "engine": where.engine,
        "actors": where.actors,
    }
    stack.enter_context(claimed_folder(out, VERSION, identity, extra, resume))
    return checkpoint.latest(out)


def _oracle_rewards(plan: Plan, progress: Progress) -> Array:
    horizon, rewards, done = plan.method.horizon, np.empty(plan.method.horizon), 0
    progress("Running the oracle", 0, horizon)
    oracle = connect_directly(plan.as_oracle())
    while done < horizon:
        stretch = oracle.advance(seconds=0.25).rewards
        rewards[done : done + len(stretch)] = stretch
        done += len(stretch)
        progress("Running the oracle", done, horizon)
    return rewards


def _result(watch: Watch, oracle_rewards: Array, setup_seconds: float) -> Result:
    plan, method, final, recovery = watch.plan, watch.plan.method, watch.saved, watch.recovery
    assert final is not None
    curves = Curves(final.rewards, oracle_rewards, final.triggers)
    episodes = np.bincount(final.triggers, minlength=len(TRIGGERS))[1:].tolist()
    tallies = final.snapshot.of_arms("tallies") if method.episodic or method.learner == "oracle" else None
    return Result(
        arms=plan.arms,
        budget=plan.problem.budget,
        horizon=method.horizon,
        seed=method.seed,
        learner=learner_name(method.learner),
        doubling=method.doubling,
        prior=method.prior,
        protocol=method.protocol,
        engine=watch.layout.engine,
        actors=watch.layout.blocks,
        nodes=watch.layout.nodes,
        reward=float(curves.reward.sum()),
        regret=float(curves.regret[-1]),
        episodes=sum(episodes),
        episodes_by_trigger=dict(zip(TRIGGERS[1:], episodes, strict=True)),
        samples=Samples(0, 0, 0) if tallies is None else Samples(*tallies.sum(axis=0).tolist()),
        decisions_digest=final.digest,
        setup_seconds=setup_seconds,
        loop_seconds=watch.meter.timing.loop,
        seconds=Seconds.of(watch.meter),
        communication=Communication.of(watch.meter),
        resilience=Resilience(
            resumed_from=watch.resumed_from,
            failures=recovery.causes,
            recovery_seconds=recovery.seconds,
            replayed_steps=watch.replayed_steps,
            snapshots=watch.snapshots,
            snapshot_seconds=watch.snapshot_seconds,
        ),
        curves=curves,
        _plan=plan,
        _snapshot=final.snapshot,
    )
