"""`rb-distributed run`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import rb_distributed as rb
from rb_distributed.algorithm.policy_names import DEFAULT_POLICY
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_facts, print_json, say, showing_progress, warn
from rb_distributed.cli.derived_flags import with_flags_of
from rb_distributed.common.text import counted, duration
from rb_distributed.errors import InputError
from rb_distributed.runs.options import RunOptions

if TYPE_CHECKING:
    from rb_distributed.runs.result import Result


@with_flags_of(RunOptions)
def run(
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    arms: Annotated[int | None, Option(help="The number of arms of --env. Default: 10.")] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Simulate a problem under a learner, and measure its regret and traffic."""
    from rb_distributed.runs.hints import hint_for  # --help needs no NumPy

    check_one_source(problem, env, arms)
    if "record" in options and "out" not in options:
        raise InputError("record: needs --out, the folder in which it is saved")
    seed = options.get("seed", RunOptions.model_fields["seed"].default)
    with showing_progress() as progress:
        progress("Reading the problem", 0, 0)
        model = problem or rb.environment(str(env), 10 if arms is None else arms, seed)
        result = rb.run(model, **options, progress=progress)
    warn(result.warnings)
    hint = hint_for(result)
    if json:
        print_json(result.summary())
        if hint:
            say(f"hint: {hint}")
    else:
        facts = [
            *_facts(result),
            ("results", options.get("out")),
            ("trace", options.get("trace")),
            ("hint", hint),
        ]
        print_facts((name, str(value)) for name, value in facts if value)


def check_one_source(problem: Path | None, env: str | None, arms: object) -> None:
    if (problem is None) == (env is None):
        raise InputError("give either a problem file or --env, for example: --env maintenance --arms 10")
    if problem and arms is not None:
        raise InputError(f"--arms goes with --env; in {problem} each group has its own count")


def _facts(result: "Result") -> Iterator[tuple[str, str]]:
    from rb_distributed.problem.costs import budget_in_words
    from rb_distributed.runs.result import standing

    traffic = result.communication
    seconds = result.seconds
    samples = result.samples
    resilience = result.resilience
    yield (
        "problem",
        f"{result.arms:,} arms, budget {budget_in_words(result.budget)}, {result.horizon:,} steps, "
        f"seed {result.seed}",
    )
    yield "simulator", result.simulator or ""
    yield (
        "learner",
        f"{result.learner} ({result.doubling.replace('none', 'no')} doubling, {result.prior} prior)",
    )
    follows_indices = result.policy == DEFAULT_POLICY
    yield "policy", "" if follows_indices else result.policy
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
        is_tested = follows_indices and result.observed != "on-action"
        multichain = (
            f", {samples.multichain:,} multichain (solved at discount 0.9999)" if samples.multichain else ""
        )
        tested = f", {samples.not_indexable:,} not indexable" if is_tested else ""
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
