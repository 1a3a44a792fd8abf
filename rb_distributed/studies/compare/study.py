"""Any settings of `run` against each other, on the same seeds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rb_distributed.algorithm.learning.method import Method
from rb_distributed.algorithm.network.settings import Network, identity_of
from rb_distributed.algorithm.protocols.catalog import protocol_of
from rb_distributed.common.checking import explained
from rb_distributed.common.declaring import taking
from rb_distributed.common.loading import named_object
from rb_distributed.common.names import name_of
from rb_distributed.common.numerics.estimates import estimate, interval
from rb_distributed.errors import InputError
from rb_distributed.problem.files import blaming, read_toml
from rb_distributed.studies.compare.report import compare_report
from rb_distributed.studies.shared.contest import RANDOM_PLAY, Contest, PathKey, Setting
from rb_distributed.studies.shared.measures import REGRET
from rb_distributed.studies.shared.options import CompareOptions, SettingOptions
from rb_distributed.studies.shared.outcome import Study
from rb_distributed.studies.shared.rows import CompareRow
from rb_distributed.studies.shared.runner import compared
from rb_distributed.studies.shared.sample import Sample
from rb_distributed.studies.shared.sources import source_of


@taking(CompareOptions)
def study_compare(options: CompareOptions) -> Study[CompareRow]:
    """Compare settings on the seeds `seed`, `seed` + 1, … Each path decides as `run` does with its seed.

    All meet one oracle: of their policies, the one that earns most on the true model.

    >>> settings = {"alone": {}, "pooled": {"prior": "pooled"}}
    >>> [row.setting for row in rb.study_compare("circulant", settings=settings, paths=3).rows]
    ['alone', 'pooled']
    """
    source = source_of(options.problem, options.simulator).with_budget(options.budget)
    counts = source.sizes(options.arms)
    given = read_toml(options.settings) if isinstance(options.settings, str | Path) else options.settings
    with blaming(options.settings):
        if not isinstance(given, Mapping) or not given:
            raise InputError("settings: give one or more by name, as in {'mine': {'learner': 'optimistic'}}")
        settings = {name: _setting(name, arguments) for name, arguments in given.items()}
    contest = Contest({source.name: source}, settings, options.horizon, with_random=True, with_bound=True)
    first = PathKey(source.name, min(counts), options.seed)
    source.make(first.arms, first.seed)  # so that no setting is blamed for the problem
    named = {name: _identity(name, contest, first) for name in settings}
    identity = {"job": "compare study", **options.identity(), "settings": named}
    with compared(contest, {source.name: counts}, options, identity) as (folder, samples):
        rows = [_row(sample, name) for sample in samples for name in settings]
        folder.save(compare=rows)
        return compare_report(folder, samples[-1], rows)


def _setting(name: object, arguments: object) -> Setting:
    if not isinstance(name, str) or name.strip() in ("", RANDOM_PLAY):
        raise InputError(f"settings: a name must be text, and not {RANDOM_PLAY!r}; got {name!r:.60}")
    with blaming(f"settings: {name}"), explained():
        if not isinstance(arguments, Mapping):
            raise InputError(f"must be a table of arguments of run, got {arguments!r:.60}")
        if shared := [key for key in arguments if key in CompareOptions.model_fields]:
            raise InputError(f"{shared[0]}: is the same for all settings, so give it to the study")
        given = SettingOptions(**{str(key): _loaded(key, value) for key, value in arguments.items()})
        return Setting(
            Method(**given.given(Method)), protocol_of(given.protocol, given.shards), given.network
        )


def _loaded(key: str, value: Any) -> Any:
    """A file can only name the user's code, and has a table for a network."""
    if key in ("learner", "protocol") and isinstance(value, str) and ":" in value:
        return named_object(key, value)
    return Network(**value) if key == "network" and isinstance(value, Mapping) else value


def _identity(name: str, contest: Contest, key: PathKey) -> dict[str, object]:
    """Raises InputError if the setting cannot play."""
    setting = contest.settings[name]
    with blaming(f"settings: {name}"):
        plan = contest.alone(setting, key)
    method = plan.method.identity(but=["seed"]) | {"learner": name_of(plan.method.learner)}
    talk = {"protocol": plan.protocol.name, **plan.protocol.identity()}
    return method | talk | identity_of(setting.network or Network())


def _row(sample: Sample, name: str) -> CompareRow:
    horizon = sample.contest.horizon
    rewards, shares = sample.column("reward", name), sample.shares(name)
    has_oracle = sample.measure is REGRET
    bounds = [path["bound"] or 0.0 for path in sample.paths]
    figures: dict[str, Any] = {
        **sample.score(name, against=[sample.best()]),
        **estimate("share", shares),
        **estimate("over_bound", rewards / horizon / bounds if min(bounds) > 0 else None),
        **interval("reward", rewards),
        **interval("regret", sample.losses(name) if has_oracle else None),
        **interval("share", shares),
        **sample.traffic(name),
        "round_trips": float(sample.column("round_trips", name).mean() / horizon),
    }
    return CompareRow(setting=name, arms=sample.arms, oracle=sample.oracle if has_oracle else None, **figures)
