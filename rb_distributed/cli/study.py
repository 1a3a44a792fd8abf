"""`rb-distributed study ...`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_json, print_table, printable, showing_progress
from rb_distributed.cli.run import check_one_source
from rb_distributed.errors import InputError
from rb_distributed.options import ENVIRONMENTS

app = Typer(
    no_args_is_help=True,
    help="Answer one question with many simulated runs. Each study saves tables, figures and an HTML report.",
)

_Out = Annotated[Path, Option(help="An empty folder for the tables, the figures and the report.")]
_Arms = Annotated[str, Option(metavar="N,N,...", help="The numbers of arms to try.")]
_Actors = Annotated[str, Option(metavar="K,K,...", help="The numbers of actors to share the arms among.")]
_Paths = Annotated[
    int, Option(help="How often each setting is run, each time with the next seed. More give smaller errors.")
]
_FirstSeed = Annotated[int, Option(help="The seed of the first path.")]
_Resume = Annotated[
    bool, Option("--resume", help="Continue the study in --out, and keep what it has finished.")
]
_LEARNERS = (
    "A name may end in +pooled for that prior, or in +local or +none for that doubling rule, as in "
    "optimistic+pooled. qwi and wiql take settings, as in 'qwi(q_rate=0.3,period=1)'. A function of your "
    "own is FILE.py:NAME or MODULE:NAME."
)
_USUAL_LEARNERS = "Default: tsde and qwi, or tsde and round-robin if only acting shows an arm's state."


@app.command()
def paper(
    out: _Out,
    learners: Annotated[
        str, Option(metavar="NAME,...", help=f"Learners to compare besides tsde and qwi. {_LEARNERS}")
    ] = "",
    paths: _Paths = 250,
    seed: _FirstSeed = 0,
    engine: flags.Engine = "ray",
    address: flags.Address = None,
    resume: _Resume = False,
    json: flags.Json = False,
) -> None:
    """Repeat the paper's experiments, and set its figures beside ours.

    It runs the paper's two problems for 5,000 steps, with 10 to 80 arms. For other problems, or for a
    simulator, use `study regret`.
    """
    columns = "problem arms learner regret regret_error paper_regret published"
    _show(
        rb.study_paper,
        columns,
        json,
        out=out,
        learners=_words(learners),
        paths=paths,
        seed=seed,
        engine=engine,
        address=address,
        resume=resume,
    )


@app.command()
def regret(
    out: _Out,
    problem: Annotated[
        list[Path] | None, Argument(metavar="PROBLEM.toml", help="One or more problem files.")
    ] = None,
    env: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help=f"Built-in problems: {', '.join(ENVIRONMENTS)}. 'all' is every one."),
    ] = None,
    simulator: flags.Simulator = None,
    arms: Annotated[
        str, Option(metavar="N,N,...", help="The numbers of arms to try. Default: the file's, or 10.")
    ] = "",
    learners: Annotated[
        str, Option(metavar="NAME,...", help=f"The learners to compare. {_LEARNERS} {_USUAL_LEARNERS}")
    ] = "",
    paths: _Paths = 50,
    horizon: flags.Horizon = 1000,
    seed: _FirstSeed = 0,
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "independent",
    engine: flags.Engine = "ray",
    address: flags.Address = None,
    resume: _Resume = False,
    json: flags.Json = False,
) -> None:
    """Compare learners on a problem, or rank them over several.

    A learner's regret is the reward that it loses against an oracle, which knows the true model. Over several
    problems, learners are ranked by the share that they keep of the oracle's gain over random play. With a
    simulator and no true model, they are compared by reward.
    """
    problems = [*(problem or []), *_environments(env or [])]
    if not problems:
        check_one_source(None, None, None)
    _show(
        rb.study_regret,
        "problem arms learner regret regret_error reward random_reward gain "
        "gain_error episodes share share_error",
        json,
        problem=problems if len(problems) > 1 else problems[0],
        out=out,
        simulator=simulator,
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
    simulator: flags.Simulator = None,
    arms: Annotated[int | None, Option(help="The number of arms. Default: the file's, or 400.")] = None,
    budget: flags.Budget = None,
    shards: Annotated[
        str,
        Option(
            metavar="K,K,...",
            help="The numbers of shards to try. A shard is a set of arms that decides alone.",
        ),
    ] = "1,2,8",
    paths: _Paths = 10,
    horizon: flags.Horizon = 1000,
    seed: _FirstSeed = 0,
    learner: flags.Learner = "tsde",
    prior: flags.Prior = "independent",
    engine: flags.Engine = "ray",
    actors: Annotated[int, Option(help="How many actors hold the arms in the runs that are timed.")] = 2,
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    resume: _Resume = False,
    json: flags.Json = False,
) -> None:
    """Find out what it costs in regret to communicate less.

    It tries each protocol and number of shards under each doubling rule, and plots regret against round
    trips, bytes, the arms' reports and time.
    """
    check_one_source(problem, env, None)
    _show(
        rb.study_tradeoff,
        "",
        json,
        problem=problem or env,
        out=out,
        simulator=simulator,
        arms=arms,
        budget=budget,
        shards=_numbers("shards", shards),
        paths=paths,
        horizon=horizon,
        seed=seed,
        learner=learner,
        prior=prior,
        engine=engine,
        actors=actors,
        transport=transport,
        address=address,
        resume=resume,
    )


@app.command()
def network(
    out: _Out,
    problem: flags.ProblemFile = None,
    env: flags.Env = None,
    simulator: flags.Simulator = None,
    arms: Annotated[int | None, Option(help="The number of arms. Default: the file's, or 200.")] = None,
    budget: flags.Budget = None,
    delay: Annotated[
        str, Option(metavar="D,D,...", help="The delays to try: the steps that a report takes.")
    ] = "1,2,4,8",
    loss: Annotated[
        str, Option(metavar="P,P,...", help="The shares of lost reports to try.")
    ] = "0.1,0.3,0.6",
    bits: Annotated[
        str | None,
        Option(metavar="B,B,...", help="The numbers of bits to round an index to. Default: 1,2,4."),
    ] = None,
    capacity: Annotated[
        str | None,
        Option(
            metavar="N,N,...",
            help="The limits to try on the reports of all arms in a step. Default: 50%, 20% and 5% of the "
            "number of arms.",
        ),
    ] = None,
    paths: _Paths = 20,
    horizon: flags.Horizon = 1000,
    seed: _FirstSeed = 0,
    learner: flags.Learner = "tsde",
    doubling: flags.Doubling = "global",
    prior: flags.Prior = "independent",
    engine: flags.Engine = "ray",
    address: flags.Address = None,
    resume: _Resume = False,
    json: flags.Json = False,
) -> None:
    """Find out what late, lost and rounded reports cost.

    A report is the message in which an arm sends its index. The study tries one fault of the network at a
    time, and says which protocol to use. To leave a fault out, give it an empty list, as in --bits ''.
    """
    check_one_source(problem, env, None)
    _show(
        rb.study_network,
        "",
        json,
        problem=problem or env,
        out=out,
        simulator=simulator,
        arms=arms,
        budget=budget,
        delay=_numbers("delay", delay),
        loss=flags.decimals("loss", loss),
        bits=None if bits is None else _numbers("bits", bits),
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
    simulator: flags.Simulator = None,
    arms: _Arms = "10,100,1000,10000",
    budget: flags.Budget = None,
    actors: _Actors = "1,2,4",
    horizon: flags.Horizon = 300,
    doubling: flags.Doubling = "global",
    latency_ms: Annotated[
        float, Option(help="For the estimate: the milliseconds that a message takes there and back.")
    ] = 0.5,
    cluster_size: Annotated[
        int, Option(help="For the estimate: the number of actors, each on a core of its own.")
    ] = 16,
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    resume: _Resume = False,
    json: flags.Json = False,
) -> None:
    """Find out where the time goes, and estimate it for a cluster.

    It times the protocols and shards, in one process and on Ray's actors. Without a problem, it times
    maintenance with a budget of 2% of the arms.
    """
    if problem and env:
        raise InputError("give a problem file or --env, not both")
    _show(
        rb.study_overhead,
        "",
        json,
        problem=problem or env,
        out=out,
        simulator=simulator,
        arms=_numbers("arms", arms),
        budget=budget,
        actors=_numbers("actors", actors),
        horizon=horizon,
        doubling=doubling,
        latency_ms=latency_ms,
        cluster_size=cluster_size,
        transport=transport,
        address=address,
        resume=resume,
    )


@app.command()
def scaling(
    out: _Out,
    arms: _Arms = "10,100,1000,10000,100000",
    actors: _Actors = "1,2,4",
    horizon: flags.Horizon = 100,
    protocol: flags.Protocol = "gather",
    transport: flags.Transport = "auto",
    address: flags.Address = None,
    resume: _Resume = False,
    json: flags.Json = False,
) -> None:
    """Measure speed against the number of arms and of actors.

    It always times maintenance with a budget of 2% of the arms. To time a problem or a simulator of your own,
    use `study overhead`.
    """
    _show(
        rb.study_scaling,
        "",
        json,
        out=out,
        arms=_numbers("arms", arms),
        actors=_numbers("actors", actors),
        horizon=horizon,
        protocol=protocol,
        transport=transport,
        address=address,
        resume=resume,
    )


def _show(job: Callable[..., "rb.Study"], columns: str, json: bool, **options: object) -> None:
    with showing_progress() as progress:
        study = job(**options, progress=progress)
    if json:
        tables = {"rows": study.rows} | ({"ranking": study.ranking} if study.ranking else {})
        rows = {name: list(map(vars, table)) for name, table in tables.items()}
        print_json({"version": 1, "report": str(study.report), "findings": study.findings, **rows})
        return
    if columns:
        _print_rows(study.rows, columns.split())
    if study.ranking:
        print()
        _print_rows(study.ranking, list(vars(study.ranking[0])))
        print()
    print(printable("\n".join([*study.findings, "", f"report: {study.report}"])))


def _print_rows(rows: Sequence[object], columns: Sequence[str]) -> None:
    filled = [name for name in columns if any(getattr(row, name, None) is not None for row in rows)]
    print_table(filled, ([getattr(row, name) for name in filled] for row in rows))


def _words(text: str) -> list[str]:
    """Separated by commas or spaces, except among a learner's settings in brackets."""
    return re.findall(r"(?:\([^)]*\)|[^,\s])+", text)


def _environments(given: Sequence[str]) -> list[str]:
    names = _words(",".join(given))
    for name in names:
        if name not in (*ENVIRONMENTS, "all"):
            raise InputError(f"env: must be one or more of {', '.join(ENVIRONMENTS)}, or all; got {name!r}")
    return names


def _numbers(name: str, text: str) -> list[int]:
    try:
        return [int(word) for word in _words(text)]
    except ValueError:
        raise InputError(f"{name}: must be whole numbers separated by commas, got {text!r}") from None
