"""Speed and traffic on Ray, as ratios within one run."""

from functools import partial

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import os
import statistics
import subprocess
import sys
import tempfile
import time

import ray

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import Advance
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import simulating
from rb_distributed.engines.engine import Engine
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where
from rb_distributed.runs.watch import Watch
from scripts.bench import baselines

ray.cloudpickle.register_pickle_by_value(baselines)  # the workers cannot import it
HORIZON = 2000


VARIANTS = {
    "the paper's rule": {},
    "local doubling": {"doubling": "local"},
    "10 shards, no doubling": {"shards": 10, "doubling": "none", "horizon": 5000},
}


def arm_steps_per_second(arms: int, **options: object) -> float:
    result = rb.run(rb.environment("maintenance", arms), **{"horizon": HORIZON, **options})
    return arms * result.horizon / result.loop_seconds


def seconds_per_step(engine: Engine) -> float:
    stretch, meter, _ = engine.ask(Advance(0.5))
    return meter.timing.loop / len(stretch.rewards)


def step() -> None:
    """Half-second stretches of one run, from its first step on, in turn with a bare loop of Ray's calls."""
    plan = simulating(rb.environment("maintenance", 10), Method(), 10**6, protocol_of("gather"))
    for actors in (10, 2):
        bare = baselines.BareCoordinator.remote(actors)
        rounds = int(0.5 / [ray.get(bare.seconds_per_round.remote(100)) for _ in range(2)][-1])
        with open_engine(plan, Where(engine="ray", actors=actors, transport="ray")) as engine:
            engine.load(plan, None)
            times = alternate(
                21,
                ours=lambda: 1e3 * seconds_per_step(engine),
                bare=lambda bare=bare, rounds=rounds: 1e3 * ray.get(bare.seconds_per_round.remote(rounds)),
            )
        ray.kill(bare)
        report_ratio(f"step / bare scatter and gather, {actors} actors", times["ours"], times["bare"], "ms")


def throughput() -> None:
    ours = partial(arm_steps_per_second, 10_000, budget=200)
    rates = alternate(5, **{name: partial(ours, **options) for name, options in VARIANTS.items()})
    for name, rate in rates.items():
        print(f"10,000 arms, {name}: {statistics.median(rate) / 1e6:.2f} million arm-steps a second")


def plain() -> None:
    """Against the paper's algorithm written in the obvious way, with an actor for each of 10 arms."""
    rates = alternate(
        5,
        ours=partial(arm_steps_per_second, 10_000, budget=200),
        plain=partial(baselines.plain_arm_steps_per_second, 10, HORIZON),
    )
    report_ratio("10,000 arms / plain actors", rates["ours"], rates["plain"], "arm-steps/s")


def actors() -> None:
    """Two actors against one, and what this machine gives two processes that never wait for each other."""
    plan = simulating(
        rb.environment("maintenance", 10_000).changed(budget=200), Method(), 10**6, protocol_of("gather")
    )
    loners = [baselines.Loner.remote() for _ in range(2)]
    ray.get([loner.steps_per_second.remote() for loner in loners])
    with (
        open_engine(plan, Where(engine="ray", actors=1)) as one,
        open_engine(plan, Where(engine="ray", actors=2)) as two,
    ):
        one.load(plan, None)
        two.load(plan, None)
        rates = alternate(
            21,
            one=lambda: 1 / seconds_per_step(one),
            two=lambda: 1 / seconds_per_step(two),
            alone=lambda: ray.get(loners[0].steps_per_second.remote()),
            together=lambda: sum(ray.get([loner.steps_per_second.remote() for loner in loners])),
        )
    report_ratio("two actors / one", rates["two"], rates["one"], "steps/s")
    report_ratio("two independent processes / one", rates["together"], rates["alone"], "steps/s")


def shards() -> None:
    """As `run` drives them, less the last snapshot. The two processes are timed until both finish."""
    horizon = 10_000
    plan = simulating(
        rb.environment("maintenance", 10_000).changed(budget=200),
        Method(doubling="none"),
        horizon,
        protocol_of("gather", 10),
    )
    loners = [baselines.LoneShards.remote() for _ in range(2)]

    def silent() -> float:
        ray.get([loner.prepare.remote(horizon) for loner in loners])
        return seconds(lambda: ray.get([loner.play.remote() for loner in loners]))

    def ours() -> float:
        watch = Watch(engine, plan, None, None, every=10.0)
        watch.start()
        return seconds(lambda: watch.finish(lambda *progress: None)) - watch.snapshot_seconds

    with open_engine(plan, Where(engine="ray", actors=2)) as engine:
        silent()
        times = alternate(11, ours=ours, silent=silent)
    report_ratio(
        "speed of ten shards on two actors / of two processes that never talk",
        times["silent"],
        times["ours"],
        "s",
    )
    print(f"{10_000 * horizon / statistics.median(times['ours']) / 1e6:.0f} million arm-steps a second")


def start() -> None:
    """From launching Python until the first step, or until 11 idle actors answer."""

    def until_learning(*line: str) -> float:
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *line], stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
        ) as process:
            next(said for said in process.stderr if said.startswith("Learning"))
            taken = time.perf_counter() - started
            process.communicate()
        return taken

    ours = partial(
        until_learning, "-m", "rb_distributed", "run", "--env", "link-scheduling", "--horizon", "5"
    )
    rb.run(rb.environment("link-scheduling", 10), horizon=5, engine="local")  # fills the kernel cache
    times = alternate(5, ours=ours, bare=partial(until_learning, "-c", baselines.BARE_START))
    report_ratio("start of the README's run / of bare Ray with 11 actors", times["ours"], times["bare"], "s")


def whole() -> None:
    """The README's first command from the shell to its end, with an empty cache of kernels and then again."""

    def timed(cache: str) -> float:
        line = [sys.executable, "-m", "rb_distributed", "run", "--env", "link-scheduling"]
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return seconds(partial(subprocess.run, line, env=variables, capture_output=True, check=True))

    times = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            times.append([timed(cache), timed(cache)])
    new, warm = map(statistics.median, zip(*times, strict=True))
    print(f"the README's run takes {new:.1f} s on a new machine, and {warm:.1f} s after that")


def traffic() -> None:
    run = partial(rb.run, rb.environment("maintenance", 10_000), budget=10, horizon=100, actors=2)
    top, gather = (run(protocol=protocol).communication.payload_bytes for protocol in ("top-m", "gather"))
    print(f"top-m / gather payload: {top / gather:.2%}; {top:,} against {gather:,} bytes")
    run = partial(rb.run, rb.environment("link-scheduling", 80), horizon=5000, actors=2)
    trips = [[run(protocol=protocol).communication.round_trips] for protocol in ("gather", "episode")]
    report_ratio("gather / episode round trips", *trips, "round trips")
    run = partial(rb.run, rb.environment("maintenance", 400), horizon=5000, actors=2, protocol="episode")
    print(
        "round trips of episode:",
        {rule: run(doubling=rule).communication.round_trips for rule in ("global", "none")},
    )


if __name__ == "__main__":
    on_ray = step, throughput, plain, actors, shards, traffic
    run_parts(*(rb.ray_session("local")(part) for part in on_ray), start, whole)
