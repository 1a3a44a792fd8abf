"""`rb-distributed study ...`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import rb_distributed as rb
from rb_distributed.cli import flags
from rb_distributed.cli.console import print_json, print_table, printable, showing_progress
from rb_distributed.cli.derived_flags import with_flags_of, words
from rb_distributed.cli.run import check_one_source
from rb_distributed.errors import InputError
from rb_distributed.options import ENVIRONMENTS
from rb_distributed.studies.shared import options as declared

app = Typer(
    no_args_is_help=True,
    help="Answer one question with many simulated runs. With --out, it saves tables, figures and a report.",
)
_REGRET_COLUMNS = (
    "problem arms learner regret regret_error reward random_reward gain gain_error episodes share share_error"
)


@app.command()
@with_flags_of(declared.CompareOptions)
def compare(
    problem: flags.ProblemFile = None, env: flags.Env = None, json: flags.Json = False, **options: Any
) -> None:
    """Compare any settings of `run` on the same seeds.

    It gives each one's reward, regret and traffic. All meet one oracle, which plays the best of their
    policies on the true model.
    """
    check_one_source(problem, env, None)
    columns = (
        "setting arms reward regret regret_error gain gain_error share over_bound reports bits round_trips"
    )
    _show(rb.study_compare, columns, json, problem=problem or env, **options)


@app.command()
@with_flags_of(declared.PaperOptions)
def paper(json: flags.Json = False, **options: Any) -> None:
    """Repeat the paper's experiments, and set its figures beside ours.

    It runs the paper's two problems for 5,000 steps, with 10 to 80 arms. For other problems, or for a
    simulator, use `study regret`.
    """
    columns = "problem arms learner regret regret_error paper_regret published"
    _show(rb.study_paper, columns, json, **options)


@app.command()
@with_flags_of(declared.RegretOptions)
def regret(
    problem: Annotated[
        list[Path] | None, Argument(metavar="PROBLEM.toml", help="One or more problem files.")
    ] = None,
    env: Annotated[
        list[str] | None,
        Option(
            metavar="NAME,...",
            help=f"Built-in problems: {', '.join(ENVIRONMENTS)}. 'all' is the first eight.",
        ),
    ] = None,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Compare learners on a problem, or rank them over several.

    A learner's regret is the reward that it loses against an oracle, which knows the true model. Over several
    problems, learners are ranked by the share that they keep of the oracle's gain over random play. With a
    simulator and no true model, they are compared by reward.
    """
    problems = [*(problem or []), *_environments(env or [])]
    if not problems:
        check_one_source(None, None, None)
    studied = problems if len(problems) > 1 else problems[0]
    _show(rb.study_regret, _REGRET_COLUMNS, json, problem=studied, **options)


@app.command()
@with_flags_of(declared.TradeoffOptions)
def tradeoff(
    problem: flags.ProblemFile = None, env: flags.Env = None, json: flags.Json = False, **options: Any
) -> None:
    """Find out what it costs in regret to communicate less.

    It tries each protocol and number of shards under each doubling rule, and plots regret against round
    trips, bytes, the arms' reports and time.
    """
    check_one_source(problem, env, None)
    _show(rb.study_tradeoff, "", json, problem=problem or env, **options)


@app.command()
@with_flags_of(declared.NetworkOptions)
def network(
    problem: flags.ProblemFile = None, env: flags.Env = None, json: flags.Json = False, **options: Any
) -> None:
    """Find out what late, lost and rounded reports cost.

    A report is the message in which an arm sends its index. The study tries the network's faults alone and
    together, and says which protocol to use. To leave one out, give it an empty list, as in --bits ''.
    """
    check_one_source(problem, env, None)
    _show(rb.study_network, "", json, problem=problem or env, **options)


@app.command()
@with_flags_of(declared.OverheadOptions)
def overhead(
    problem: flags.ProblemFile = None, env: flags.Env = None, json: flags.Json = False, **options: Any
) -> None:
    """Find out where the time goes, and estimate it for a cluster.

    It times the protocols and shards, in one process and on Ray's actors. Without a problem, it times
    maintenance with a budget of 2% of the arms.
    """
    if problem and env:
        raise InputError("give a problem file or --env, not both")
    _show(rb.study_overhead, "", json, problem=problem or env, **options)


@app.command()
@with_flags_of(declared.ScalingOptions)
def scaling(json: flags.Json = False, **options: Any) -> None:
    """Measure speed against the number of arms and of actors.

    It always times maintenance with a budget of 2% of the arms. To time a problem or a simulator of your own,
    use `study overhead`.
    """
    _show(rb.study_scaling, "", json, **options)


def _show(job: Callable[..., "rb.Study[Any]"], columns: str, json: bool, **options: object) -> None:
    with showing_progress() as progress:
        study = job(**options, progress=progress)
    if json:
        tables = {"rows": study.rows} | ({"ranking": study.ranking} if study.ranking else {})
        rows = {name: list(map(vars, table)) for name, table in tables.items()}
        print_json(
            {"version": 1, "report": study.report and str(study.report), "findings": study.findings, **rows}
        )
        return
    if columns:
        _print_rows(study.rows, columns.split())
    if study.ranking:
        print()
        _print_rows(study.ranking, list(vars(study.ranking[0])))
        print()
    report = study.report or "none; --out saves one, with tables and figures"
    print(printable("\n".join([*study.findings, "", f"report: {report}"])))


def _print_rows(rows: Sequence[object], columns: Sequence[str]) -> None:
    filled = [name for name in columns if any(getattr(row, name, None) is not None for row in rows)]
    print_table(filled, ([getattr(row, name) for name in filled] for row in rows))


def _environments(given: Sequence[str]) -> list[str]:
    names = words(",".join(given))
    for name in names:
        if name not in (*ENVIRONMENTS, "all"):
            raise InputError(f"env: must be one or more of {', '.join(ENVIRONMENTS)}, or all; got {name!r}")
    return names
