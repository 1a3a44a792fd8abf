"""Every public value survives the standard pickle, as process pools need, and a deep copy."""

import copy
import dataclasses
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
from own_protocol import on_a_jump
from support import MACHINES, mixed_problem, programme

import rb_distributed as rb
from rb_distributed import errors
from rb_distributed.common.reports.figure import Figures

WAYS = {"pickle": lambda value: pickle.loads(pickle.dumps(value)), "deepcopy": copy.deepcopy}
HANDLES = {rb.Scheduler}  # it holds an open store


def plain(value):
    """Its public contents, in a form that NumPy can compare."""
    if isinstance(value, rb.Problem | rb.Group):
        return value.model_dump()
    if isinstance(value, Figures):
        return {name: [panel.get_xlabel() for panel in figure.axes] for name, figure in value.items()}
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {name: plain(getattr(value, name)) for name in names}
    return value.args if isinstance(value, Exception) else value


@pytest.fixture(scope="module")
def values(tmp_path_factory):
    folder = tmp_path_factory.mktemp("values")
    problem = mixed_problem()
    beliefs = []

    def learner(belief):  # a local function does not pickle, but its result must
        beliefs.append(belief)
        return belief.rewards[:, 1]

    result = rb.run(problem, horizon=5, engine="local", learner=learner, record=True)
    analysis = rb.analyse(rb.environment("maintenance", 2))
    found = [problem, problem.group[0], result, result.learned(), beliefs[0], analysis, analysis.theory]
    found += [result.curves, result.samples, result.seconds, result.resilience, result.communication]
    found += [result.communication.by_kind[0], analysis.groups[0], rb.InputError("a"), rb.RunError("b")]
    found.append(result.record)
    shown = []
    protocol = rb.Reporting(
        lambda report: shown.append(report) or report.age > 0, lambda heard: shown.append(heard) or heard.age
    )
    linked = rb.run(problem, horizon=1, engine="local", protocol=protocol, network=rb.Network(delay=[1] * 7))
    found += [*shown, linked.network, rb.Reporting(speaks=on_a_jump)]
    assert copy.deepcopy(pickle.loads(pickle.dumps(linked))).summary() == linked.summary()
    found.append(rb.whittle_indices(np.full((2, 2, 2), 0.5), np.eye(2)))
    found.append(rb.study_regret(MACHINES, out=folder / "study", paths=2, horizon=5, engine="local"))
    found.append(rb.Scheduler.create(folder / "created.db", problem))
    with programme(folder, 1) as scheduler:
        found += [scheduler.decide({"a": 0, "b": 1}), scheduler.status(), scheduler.models()]
        found.append(scheduler.model("a"))
    rows = (f"{arm},{time},{(arm * time) % 3 % 2},{time % 2}" for arm in range(6) for time in range(6))
    (folder / "log.csv").write_text("\n".join(["arm,time,state,action", *rows]))
    columns = {name: name for name in ("arm", "time", "state", "action")}
    found.append(rb.fit(folder / "log.csv", **columns, rewards=[0, 1], budget=1))
    return {type(value): value for value in found}


@pytest.mark.parametrize("way", WAYS)
def test_a_value_of_every_public_class_is_copied_whole(values, way):
    classes = {thing for name in rb.__all__ if inspect.isclass(thing := getattr(rb, name))}
    assert values.keys() == classes - HANDLES
    for kind, value in values.items():
        twin = WAYS[way](value)
        assert type(twin) is kind
        np.testing.assert_equal(plain(twin), plain(value))
    np.testing.assert_equal(WAYS[way](values[rb.Result]).learned(), values[rb.Learned])


@pytest.mark.parametrize("way", WAYS)
def test_an_error_about_an_arm_keeps_its_message_and_its_arm(way):
    for error in (errors.ArmInputError("bus-9", "is odd"), errors.UnknownArmError("bus-9")):
        twin = WAYS[way](error)
        assert (type(twin), str(twin), twin.arm) == (type(error), str(error), "bus-9")


def test_another_process_reads_a_problem():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).arms)"
    sent = pickle.dumps(mixed_problem())
    done = subprocess.run([sys.executable, "-c", program], input=sent, capture_output=True, check=True)
    assert int(done.stdout) == mixed_problem().arms
