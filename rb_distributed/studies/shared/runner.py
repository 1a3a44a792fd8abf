"""The one runner: it plays a contest on the seeds `seed`, `seed` + 1, … and resumes from its journal."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

from rb_distributed.common.folders import check_replay
from rb_distributed.common.machine import free_memory
from rb_distributed.common.numerics.alike import alike
from rb_distributed.common.progress import Progress
from rb_distributed.engines.memory import bytes_per_arm, check_memory
from rb_distributed.engines.opening import staying_connected, workers_on
from rb_distributed.engines.workers import Workers
from rb_distributed.errors import InputError
from rb_distributed.problem.fingerprint import fingerprint
from rb_distributed.studies.shared.contest import Contest, PathKey, Played
from rb_distributed.studies.shared.folder import Folder, claimed
from rb_distributed.studies.shared.options import PathsOptions
from rb_distributed.studies.shared.sample import Sample

_JOURNAL = "journal.jsonl"

log = logging.getLogger("rb_distributed")


@contextmanager
def compared(
    contest: Contest,
    arms: Mapping[str, Sequence[int]] | int,
    options: PathsOptions,
    identity: Mapping[str, object],
    extra: Mapping[str, object] = {},
) -> Iterator[tuple[Folder, list[Sample]]]:
    """A sample for each problem and number of arms. The folder and Ray are held while the block reports.

    arms: those of each problem, or the one number of a study of one problem.
    identity: what a resumed study must share with its start, beside its problems.
    """
    counts = dict.fromkeys(contest.problems, (arms,)) if isinstance(arms, int) else arms
    firsts = [PathKey(name, int(n), options.seed) for name in counts for n in sorted(set(counts[name]))]
    prints = [_checked_fingerprint(contest, key) for key in firsts]
    names, sizes = list(contest.problems), [key.arms for key in firsts]
    problems: dict[str, object] = {"problems": names, "arms": sizes, "problem_sha256": prints}
    if isinstance(arms, int):
        problems = {"problem": names[0], "arms": arms, "problem_sha256": prints[0]}
    identity = {**identity, **problems, "horizon": contest.horizon, **contest.problems[names[0]].identity()}
    extra = {**extra, "budgets": [each["budget"] for each in prints], "paths": options.paths}
    seeds = range(options.seed, options.seed + options.paths)
    with (
        claimed(options, identity, extra) as folder,
        staying_connected(options.engine, options.address, options.progress),
    ):
        keys = [first._replace(seed=seed) for seed in seeds for first in firsts]
        played = _play(contest, keys, folder, workers_on(options.engine, options.progress), options.progress)
        options.progress("Writing the report", 0, 0)
        samples = [
            Sample(key.problem, key.arms, contest, [played[key._replace(seed=seed)] for seed in seeds])
            for key in sorted(firsts)
        ]
        yield folder, samples


def _checked_fingerprint(contest: Contest, key: PathKey) -> Mapping[str, object]:
    try:
        plans = list(contest.plans(key).values())
        check_memory(max(plans, key=bytes_per_arm), processes=0, free=free_memory())
    except InputError as error:
        raise InputError(f"{key.problem}: {error}") if len(contest.problems) > 1 else error from None
    return fingerprint(plans[0].problem)


def _play(
    contest: Contest, keys: Sequence[PathKey], folder: Folder, workers: Workers, progress: Progress
) -> dict[PathKey, Played]:
    """Only what the journal lacks: whole paths, or settings that an earlier release did not try."""
    played: dict[PathKey, Played] = {}
    warned: set[str] = set()

    def take(path: Played) -> None:
        key = PathKey(*path["key"])
        path["learners"] |= played[key]["learners"] if key in played else {}
        played[key] = path
        if path["warnings"] and key.problem not in warned:  # its other paths would repeat them
            warned.add(key.problem)
            folder.warnings += path["warnings"]
            for warning in path["warnings"]:
                log.warning("seed %d: %s", key.seed, warning)

    for path in folder.read(_JOURNAL):
        take(path)
    lasts = {key.problem: key for key in keys}
    names = {problem: list(contest.plans(key)) for problem, key in lasts.items()}
    probes = {problem: contest.probes(key) for problem, key in lasts.items()}
    cautions = {problem: workers.try_out(own).warnings for problem, own in probes.items()}
    if folder.path and (any(probes.values()) or any(each.is_function for each in contest.problems.values())):
        check_replay(folder.path, _difference(contest, [played[k] for k in keys if k in played], workers))
    saved = {key: path["learners"] for key, path in played.items()}
    lacking = ((key, [name for name in names[key.problem] if name not in saved.get(key, ())]) for key in keys)
    tasks = [(key, missing) for key, missing in lacking if missing]
    progress("Playing paths", len(keys) - len(tasks), len(keys))
    with folder.interruptible(), closing(workers.map(contest.play, tasks)) as paths:
        for done, path in enumerate(paths, start=len(keys) - len(tasks) + 1):
            problem = path["key"][0]
            place = f"{problem}: " if len(contest.problems) > 1 else ""
            path["warnings"] = [place + warning for warning in (*cautions[problem], *path["warnings"])]
            folder.append(_JOURNAL, path)
            take(path)
            progress("Playing paths", done, len(keys))
    return played


def _difference(contest: Contest, saved: Sequence[Played], workers: Workers) -> str | None:
    """Play the last saved path of each problem and size again, and tell how one comes out otherwise."""
    last = {tuple(path["key"][:2]): path for path in saved}
    tasks = [(PathKey(*path["key"]), list(path["learners"])) for path in last.values()]
    with closing(workers.map(contest.play, tasks)) as paths:
        for path in paths:
            problem, arms, seed = path["key"]
            for name, now in path["learners"].items():
                then = last[problem, arms]["learners"][name]
                decides_alike = then["decisions_digest"] == now["decisions_digest"]
                if not (decides_alike and alike(then["reward"], now["reward"])):
                    return (
                        f"with {arms:,} arms and the seed {seed}, {name} earned {then['reward']:.7g}, and "
                        f"now plays otherwise and earns {now['reward']:.7g}"
                    )
    return None
