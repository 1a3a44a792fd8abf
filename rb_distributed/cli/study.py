"""`rb-distributed study ...`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Option, Typer

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_json, print_table, printable, showing_progress
from rb_distributed.cli.run import check_one_source
from rb_distributed.errors import InputError

app = Typer(no_args_is_help=True, help="Run many simulations, and save tables and an HTML report.")

_Out = Annotated[Path, Option(help="An empty folder for the tables and the report.")]
_Arms = Annotated[str, Option(metavar="N,N,...", help="The numbers of arms to try.")]
_Actors = Annotated[str, Option(metavar="K,K,...", help="The numbers of arm actors to try.")]
_Paths = Annotated[int, Option(help="Sample paths per setting, on consecutive seeds.")]
_USUAL_LEARNERS = "Default: tsde and qwi, or round-robin for qwi if arms are observed on action."
_LEARNERS = "Each may end in +pooled, +local or +none, as in optimistic+pooled."


@app.command()
def paper(
    out: _Out,
    learners: Annotated[
        str, Option(metavar="NAME,...", help=f"Learners besides tsde and qwi. {_LEARNERS}")
    ] = "",
    paths: _Paths = 250,
    seed: flags.Seed = 0,
    engine: flags.Engine = "ray",
    address: flags.Address = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Reproduce the paper's experiments."""
    options = {"paths": paths, "seed": seed, "engine": engine, "address": address, "resume": resume}
    columns = "problem arms learner regret regret_error paper_regret published"
    _show(rb.study_paper, columns, json, out=out, learners=_words(learners), **options)


@app.command()
def regret(
    out: _Out,
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    arms: _Arms = "",
    learners: Annotated[str, Option(metavar="NAME,...", help=f"{_USUAL_LEARNERS} {_LEARNERS}")] = "",
    paths: _Paths = 50,
    horizon: flags.Horizon = 1000,
    seed: flags.Seed = 0,
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "independent",
    engine: flags.Engine = "ray",
    address: flags.Address = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Compare learners on any problem, over many sample paths."""
    check_one_source(problem, env, None)
    _show(
        rb.study_regret,
        "problem arms learner regret regret_error episodes",
        json,
        problem=problem or env,
        out=out,
        arms=_numbers("arms", arms),
        learners=_words(learners),
        paths=paths,
        horizon=horizon,
        seed=seed,
        doubling=doubling,
        prior=prior,
        engine=engine,
        address=address,
        resume=resume,
    )


@app.command()
def tradeoff(
    out: _Out,
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    arms: Annotated[int | None, Option(help="Default: the file's, or 400.")] = None,
    budget: flags.Budget = None,
    shards: Annotated[str, Option(metavar="K,K,...", help="The numbers of shards to try.")] = "1,2,8",
    paths: _Paths = 10,
    horizon: flags.Horizon = 1000,
    seed: flags.Seed = 0,
    learner: flags.Learner = "tsde",
    prior: flags.Prior = "independent",
    engine: flags.Engine = "ray",
    actors: Annotated[int, Option(help="Arm actors in the timed runs.")] = 2,
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Set regret against round trips, bytes, reports and time, for each way of talking less."""
    check_one_source(problem, env, None)
    what = {"problem": problem or env, "arms": arms, "budget": budget, "shards": _numbers("shards", shards)}
    how = {"paths": paths, "horizon": horizon, "seed": seed, "learner": learner, "prior": prior}
    where = {"out": out, "engine": engine, "actors": actors, "address": address, "resume": resume}
    _show(rb.study_tradeoff, "", json, **what, **how, **where, transport=transport)


@app.command()
def network(
    out: _Out,
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    arms: Annotated[int | None, Option(help="Default: the file's, or 200.")] = None,
    budget: flags.Budget = None,
    delay: Annotated[str, Option(metavar="D,D,...", help="The steps that a report takes.")] = "1,2,4,8",
    loss: Annotated[str, Option(metavar="P,P,...", help="The shares of reports lost.")] = "0.1,0.3,0.6",
    bits: Annotated[str, Option(metavar="B,B,...", help="The bits per index.")] = "1,2,4",
    capacity: Annotated[
        str | None, Option(metavar="N,N,...", help="Reports a step. Default: 50%, 20% and 5% of the arms.")
    ] = None,
    paths: _Paths = 20,
    horizon: flags.Horizon = 1000,
    seed: flags.Seed = 0,
    learner: flags.Learner = "tsde",
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "independent",
    engine: flags.Engine = "ray",
    address: flags.Address = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Measure what late, lost and coarse reports cost under each protocol, and say which to use."""
    check_one_source(problem, env, None)
    _show(
        rb.study_network,
        "",
        json,
        problem=problem or env,
        out=out,
        arms=arms,
        budget=budget,
        delay=_numbers("delay", delay),
        loss=flags.decimals("loss", loss),
        bits=_numbers("bits", bits),
        capacity=None if capacity is None else _numbers("capacity", capacity),
        paths=paths,
        horizon=horizon,
        seed=seed,
        learner=learner,
        doubling=doubling,
        prior=prior,
        engine=engine,
        address=address,
        resume=resume,
    )


@app.command()
def overhead(
    out: _Out,
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    arms: _Arms = "10,100,1000,10000",
    budget: flags.Budget = None,
    actors: _Actors = "1,2,4",
    horizon: flags.Horizon = 300,
    doubling: flags.Doubling = "global",
    latency_ms: Annotated[float, Option(help="The projected network's round-trip time.")] = 0.5,
    cluster_size: Annotated[int, Option(help="The projected number of actors, one core each.")] = 16,
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Measure what each protocol and layout costs, fit a cost model, and project it to a cluster."""
    if problem and env:
        raise InputError("give a problem file or --env, not both")
    grid = {"arms": _numbers("arms", arms), "actors": _numbers("actors", actors), "horizon": horizon}
    options = {
        "budget": budget,
        "doubling": doubling,
        "latency_ms": latency_ms,
        "cluster_size": cluster_size,
        "transport": transport,
        "address": address,
    }
    _show(rb.study_overhead, "", json, problem=problem or env, out=out, resume=resume, **grid, **options)


@app.command()
def scaling(
    out: _Out,
    arms: _Arms = "10,100,1000,10000,100000",
    actors: _Actors = "1,2,4",
    horizon: flags.Horizon = 100,
    protocol: flags.Protocol = "gather",
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    resume: flags.Resume = False,
    json: flags.Json = False,
) -> None:
    """Measure speed against the number of arms and of actors."""
    grid = {"arms": _numbers("arms", arms), "actors": _numbers("actors", actors), "horizon": horizon}
    where = {"out": out, "transport": transport, "address": address, "resume": resume}
    _show(rb.study_scaling, "", json, **grid, protocol=protocol, **where)


def _show(job: Callable[..., "rb.Study"], columns: str, json: bool, **options: object) -> None:
    with showing_progress() as progress:
        study = job(**options, progress=progress)
    if json:
        rows = [vars(row) for row in study.rows]
        print_json({"version": 1, "report": str(study.report), "findings": study.findings, "rows": rows})
        return
    if columns:
        print_table(columns.split(), ([getattr(row, name) for name in columns.split()] for row in study.rows))
    print(printable("\n".join([*study.findings, "", f"report: {study.report}"])))


def _words(text: str) -> list[str]:
    return text.replace(",", " ").split()


def _numbers(name: str, text: str) -> list[int]:
    try:
        return [int(word) for word in _words(text)]
    except ValueError:
        raise InputError(f"{name}: must be whole numbers separated by commas, got {text!r}") from None
