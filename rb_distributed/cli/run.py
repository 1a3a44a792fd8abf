"""`rb-distributed run`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, say, showing_progress, warn
from rb_distributed.common.text import counted, duration
from rb_distributed.errors import InputError

if TYPE_CHECKING:
    from rb_distributed.runs.result import Result


def _of_network(text: str, metavar: str | None = None) -> Any:
    return Option(help=text, metavar=metavar, rich_help_panel="The arms' links")


def run(
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    arms: Annotated[int | None, Option(help="The number of arms of --env. Default: 10.")] = None,
    simulator: flags.Simulator = None,
    budget: flags.Budget = None,
    horizon: flags.Horizon = 1000,
    seed: flags.Seed = 0,
    learner: flags.Learner = "tsde",
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "independent",
    shards: Annotated[
        int, Option(help="Sets of arms that each run alone, on their share of the budget.")
    ] = 1,
    engine: flags.Engine = "ray",
    actors: flags.Actors = "auto",
    protocol: flags.Protocol = "gather",
    delay: Annotated[str, _of_network("Steps that a report takes.", "D|D,D,...")] = "0",
    loss: Annotated[str, _of_network("The share of reports that are lost.", "P|P,P,...")] = "0",
    jitter: Annotated[float, _of_network("The mean of a random further delay, in steps.")] = 0.0,
    outage: Annotated[
        float | None, _of_network("The mean number of steps for which a link stays down.")
    ] = None,
    command_loss: Annotated[float, _of_network("The share of commands that are lost.")] = 0.0,
    capacity: Annotated[int | None, _of_network("Reports a step that the shared uplink carries.")] = None,
    bits: Annotated[int | None, _of_network("Bits per index in a report.")] = None,
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    timeout: flags.Timeout = 60.0,
    out: Annotated[Path | None, Option(help="An empty folder for checkpoints and results.")] = None,
    resume: flags.Resume = False,
    checkpoint_seconds: Annotated[float, Option(help="The least time between two snapshots.")] = 10.0,
    trace: Annotated[
        Path | None, Option(help="A file for a timeline of the first steps, for Perfetto.")
    ] = None,
    record: Annotated[
        bool, Option("--record", help="Save every arm's state, action and index at every step in --out.")
    ] = False,
    json: flags.Json = False,
) -> None:
    """Simulate a problem under a learner, and measure its regret and traffic."""
    from rb_distributed.runs.hints import hint_for  # --help needs no NumPy

    check_one_source(problem, env, arms)
    if record and out is None:
        raise InputError("record: needs --out, the folder in which it is saved")
    network = rb.Network(
        delay=flags.by_arm("delay", delay),
        loss=flags.by_arm("loss", loss),
        jitter=jitter,
        outage=outage,
        command_loss=command_loss,
        capacity=capacity,
        bits=bits,
    )
    with showing_progress() as progress:
        progress("Reading the problem", 0, 0)
        result = rb.run(
            problem or rb.environment(str(env), 10 if arms is None else arms, seed),
            simulator=simulator,
            budget=budget,
            horizon=horizon,
            seed=seed,
            learner=learner,
            doubling=doubling,
            prior=prior,
            shards=shards,
            trace=trace,
            record=record,
            engine=engine,
            actors=actors,
            protocol=protocol,
            network=network,
            transport=transport,
            address=address,
            timeout=timeout,
            out=out,
            resume=resume,
            checkpoint_seconds=checkpoint_seconds,
            progress=progress,
        )
    warn(result.warnings)
    hint = hint_for(result)
    if json:
        print_json(result.summary())
        if hint:
            say(f"hint: {hint}")
    else:
        facts = [*_facts(result), ("results", out), ("trace", trace), ("hint", hint)]
        print_facts((name, str(value)) for name, value in facts if value)


def check_one_source(problem: Path | None, env: str | None, arms: object) -> None:
    if (problem is None) == (env is None):
        raise InputError("give either a problem file or --env, for example: --env maintenance --arms 10")
    if problem and arms is not None:
        raise InputError(f"--arms goes with --env; in {problem} each group has its own count")


def _facts(result: "Result") -> Iterator[tuple[str, str]]:
    from rb_distributed.runs.result import standing

    traffic = result.communication
    seconds = result.seconds
    samples = result.samples
    resilience = result.resilience
    yield (
        "problem",
        f"{result.arms:,} arms, budget {result.budget:,}, {result.horizon:,} steps, seed {result.seed}",
    )
    yield "simulator", result.simulator or ""
    yield (
        "learner",
        f"{result.learner} ({result.doubling.replace('none', 'no')} doubling, {result.prior} prior)",
    )
    yield from standing(result)
    if result.episodes:
        time, doubling = (result.episodes_by_trigger[name] for name in ("time", "doubling"))
        by_doubling = {"global": f", {doubling:,} by doubling", "local": ", and doublings resample one arm"}
        what = " steps began one in some shard" if result.shards > 1 else ""
        yield (
            "episodes",
            f"{result.episodes:,}{what}: the first, {time:,} by time{by_doubling.get(result.doubling, '')}",
        )
    if samples.drawn:
        sees_states = result.observed != "on-action"
        multichain = (
            f", {samples.multichain:,} multichain (solved at discount 0.9999)" if samples.multichain else ""
        )
        tested = f", {samples.not_indexable:,} not indexable" if sees_states else ""
        yield "samples", f"{samples.drawn:,} models{tested}{multichain}"
    yield "layout", _layout(result)
    if len(result.nodes) > 1:
        yield "nodes", ", ".join(f"{count} on {node}" for node, count in result.nodes.items())
    volume = f"{traffic.messages:,} messages, {traffic.payload_bytes:,} bytes"
    yield "traffic", f"{traffic.round_trips:,} round trips, {volume}"
    sent = f"{traffic.reports:,} reports, {traffic.commands:,} commands, {traffic.broadcasts:,} broadcasts"
    yield "links", f"{sent}, {traffic.lost:,} lost, {traffic.bits:,} bits"
    yield (
        "time",
        (
            f"{result.setup_seconds:.1f} s to start, {result.loop_seconds:.2f} s in the loop; "
            f"a step takes {duration(seconds.step_p50)} (p99 {duration(seconds.step_p99)})"
        ),
    )
    if result.loop_seconds:
        parts = "sampling", "stepping", "selection", "communication"
        yield (
            "loop",
            ", ".join(f"{getattr(seconds, part) / result.loop_seconds:.0%} {part}" for part in parts),
        )
    if resilience.resumed_from:
        yield "resumed", f"after step {resilience.resumed_from:,}; traffic and time count from there"
    if resilience.failures:
        yield (
            "recovered",
            (
                f"{len(resilience.failures)} times in {resilience.recovery_seconds:.1f} s, "
                f"replaying {resilience.replayed_steps:,} steps"
            ),
        )
    yield "digest", result.decisions_digest


def _layout(result: "Result") -> str:
    talk = f"{result.shards:,} shards" if result.shards > 1 else f"protocol {result.protocol}"
    if result.engine == "local":
        return f"one process, {counted(result.actors, 'block')}, {talk}"
    share = (
        "one per arm" if result.actors == result.arms else f"about {result.arms // result.actors:,} arms each"
    )
    actors = counted(result.actors, "arm actor")
    return f"Ray, a coordinator and {actors} ({share}), {talk}, transport {result.transport}"
