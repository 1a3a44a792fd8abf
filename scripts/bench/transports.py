"""Sockets against Ray's calls, the local engine and a bare echo, as ratios within one run.

Each comparison also checks that its sides have the same digest and payload. The part `libraries` needs pyzmq.
A bare echo sends messages of the same size to processes that only send them back, so no step can be faster.
"""

from scripts.bench.measuring import alternate, report_ratio, run_parts, seconds

# isort: split
import multiprocessing
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import rb_distributed as rb
from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.loop import Advance
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.algorithm.simulating import Simulation, simulating
from rb_distributed.engines import sockets
from rb_distributed.engines.engine import Engine
from rb_distributed.engines.opening import open_engine
from rb_distributed.engines.where import Where
from tests.support.clusters import actors_under

ROUNDS = 7
FRAME = bytes(26)  # the mean of a request and a reply with one arm


def step_ms(engine: Engine, plan: Simulation, outcomes: dict, transport: str = "sockets") -> float:
    engine.wanted_transport = transport
    engine.load(plan, None)
    stretch, meter, _ = engine.ask(Advance(3600))
    assert outcomes.setdefault("digest", stretch.digest) == stretch.digest
    assert outcomes.setdefault(engine.layout.actors, meter.payload_bytes) == meter.payload_bytes
    return 1e3 * meter.timing.loop / plan.horizon


def echo(invitation: sockets.Invitation) -> None:
    sockets.serve(sockets.dial(invitation), bytes)


def round_ms(ends: list[tuple[Callable, Callable]], frame: bytes = FRAME, rounds: int = 500) -> float:
    def scatter_and_gather() -> None:
        for _ in range(rounds):
            for send, _ in ends:
                send(frame)
            for _, receive in ends:
                receive()

    return 1e3 * seconds(scatter_and_gather) / rounds


@contextmanager
def echoes(count: int) -> Iterator[list[tuple[Callable, Callable]]]:
    """Processes that only send back what they get, over the product's own connections."""
    with sockets.Reception("127.0.0.1", count) as reception:
        for invitation in reception.invitations:
            multiprocessing.get_context("fork").Process(target=echo, args=[invitation], daemon=True).start()
        while (connections := reception.admit(1)) is None:
            pass
    yield [(connection.send, connection.receive) for connection in connections]
    for child in multiprocessing.active_children():
        child.kill()


def one_actor_per_arm(arms: int, *horizons: int) -> None:
    problem = rb.environment("link-scheduling", arms)
    plans = [simulating(problem, Method(), horizon, protocol_of("gather")) for horizon in horizons]
    with echoes(arms) as ends, open_engine(plans[0], Where(engine="ray", actors=arms)) as engine:
        for plan in plans:
            step = partial(step_ms, engine, plan, {})
            times = alternate(5, ray=partial(step, "ray"), sockets=step, echo=partial(round_ms, ends))
            name = f"{plan.horizon:,} steps of {arms} arms on {arms} actors: Ray's calls / sockets"
            report_ratio(name, times["ray"], times["sockets"], "ms")
            report_ratio("  sockets / a bare echo", times["sockets"], times["echo"], "ms")


def readme() -> None:
    one_actor_per_arm(10, 1000)


def eighty() -> None:
    one_actor_per_arm(80, 50, 300)


def cores() -> None:
    problem = rb.environment("maintenance", 10_000).changed(budget=200)
    plans = {
        rule: simulating(problem, Method(doubling=rule), horizon, protocol_of("gather"))
        for rule, horizon in (("global", 200), ("local", 1000))
    }
    with (
        open_engine(plans["global"], Where(engine="ray", actors=2)) as two,
        open_engine(plans["global"], Where(engine="local")) as local,
    ):
        for rule, plan in plans.items():
            outcomes: dict = {}
            times = alternate(
                ROUNDS,
                two=partial(step_ms, two, plan, outcomes),
                local=partial(step_ms, local, plan, outcomes),
            )
            name = f"10,000 arms, {rule} doubling: the local engine / two actors"
            report_ratio(name, times["local"], times["two"], "ms")


def start() -> None:
    """From launching the README's run until it learns, and then each arm actor's own memory."""
    memory: dict[str, list[float]] = {"sockets": [], "ray": []}

    def until_learning(transport: str) -> float:
        line = [
            sys.executable,
            "-m",
            "rb_distributed",
            "run",
            "--env",
            "link-scheduling",
            "--horizon",
            "100000",
        ]
        started = time.perf_counter()
        with subprocess.Popen([*line, "--transport", transport], stderr=subprocess.PIPE, text=True) as run:
            next(said for said in run.stderr if said.startswith("Learning"))
            taken = time.perf_counter() - started
            time.sleep(1)
            sizes = [actor.memory_full_info().uss for actor in actors_under(run.pid, "ArmActor")]
            memory[transport].append(statistics.mean(sizes) / 2**20)
            run.terminate()
        return taken

    times = alternate(5, **{transport: partial(until_learning, transport) for transport in memory})
    report_ratio("start: sockets / Ray's calls", times["sockets"], times["ray"], "s")
    report_ratio("an actor's memory: sockets / Ray's calls", memory["sockets"], memory["ray"], "MiB")


def zmq_echo(port: int) -> None:
    import zmq

    end = zmq.Context().socket(zmq.PAIR)
    end.connect(f"tcp://127.0.0.1:{port}")
    while True:
        end.send(end.recv())


def libraries() -> None:
    import zmq

    for count, size in ((2, 64), (10, 64), (2, 45_000)):
        with echoes(count) as ours, zmq.Context() as context:
            pairs = [context.socket(zmq.PAIR) for _ in range(count)]
            for pair in pairs:
                port = pair.bind_to_random_port("tcp://127.0.0.1")
                multiprocessing.get_context("fork").Process(target=zmq_echo, args=[port], daemon=True).start()
            theirs = [(pair.send, pair.recv) for pair in pairs]
            sides = {"ours": ours, "theirs": theirs}
            times = alternate(ROUNDS, **{name: partial(round_ms, sides[name], bytes(size)) for name in sides})
            context.destroy(linger=0)
        name = f"{count} echoes of {size:,} bytes: pyzmq / ours"
        report_ratio(name, times["theirs"], times["ours"], "ms")


if __name__ == "__main__":
    run_parts(readme, eighty, cores, start, libraries)
