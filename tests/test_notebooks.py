"""The example notebook and a notebook's manners, in a real kernel."""

import json

import pytest
from support import ROOT
from support.clusters import wait_until
from support.kernels import kernel_in, text_of

pytestmark = pytest.mark.ray

EXAMPLE = ROOT / "examples" / "regret_and_communication.ipynb"
START = "import rb_distributed as rb\nproblem = rb.environment('maintenance', 4)"
ENDLESS = "rb.run(problem, horizon=10**7, actors=2)"
SAME_AS_LOCAL = "len({rb.run(problem, horizon=30, actors=2, engine=e).reward for e in ('ray', 'local')})"


@pytest.fixture
def kernel(tmp_path):
    with kernel_in(tmp_path) as started:
        yield started


def of_kind(kind, outputs):
    return [output for output in outputs if output["kind"] == kind]


def errors(outputs):
    return [output["ename"] for output in of_kind("error", outputs)]


def answer(outputs):
    assert not of_kind("error", outputs)
    return text_of(*of_kind("execute_result", outputs))


def is_learning(output):
    return text_of(output).startswith("Learning")


def test_the_example_is_kept_without_outputs_and_runs_without_noise(kernel):
    cells = [cell for cell in json.loads(EXAMPLE.read_bytes())["cells"] if cell["cell_type"] == "code"]
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)
    outputs = [output for cell in cells for output in kernel.run("".join(cell["source"]))]
    assert of_kind("error", outputs) + of_kind("stream", outputs) == []
    shown = [output["data"] for output in outputs]
    assert sum("image/png" in each for each in shown) == 3
    assert sum("<table" in each.get("text/html", "") for each in shown) == 5
    conclusion = """
gather, threshold, *_, rarely = table.itertuples()
print(threshold.regret == gather.regret < rarely.regret, threshold.reports < 0.55 * gather.reports)"""
    assert "".join(map(text_of, kernel.run(conclusion))) == "True True\n"
    assert not kernel.children()


def test_a_bar_and_the_users_prints_show_and_an_interrupt_leaves_nothing_behind(kernel):
    kernel.run(START)
    learner = (  # step 2 is in no try-out
        "def loud(belief):\n    print('hello') if belief.step == 2 else None\n    return belief.rewards[:, 1]"
    )
    kernel.run(learner)
    outputs = kernel.run("rb.run(problem, horizon=10**7, actors=2, learner=loud)", interrupt_when=is_learning)
    assert errors(outputs) == ["KeyboardInterrupt"]
    assert "".join(map(text_of, of_kind("stream", outputs))) == "hello\n" * 2
    (bar,) = of_kind("display_data", outputs)
    *updates, last = of_kind("update_display_data", outputs)
    assert any('max="10000000"' in update["data"]["text/html"] for update in updates)
    assert (last["transient"], last["data"]["text/html"]) == (bar["transient"], "")
    assert not kernel.children()

    kernel.run("session = rb.ray_session()\nsession.__enter__()")
    assert errors(kernel.run(ENDLESS, interrupt_when=is_learning)) == ["KeyboardInterrupt"]
    wait_until(lambda: not any(line.startswith("ray::") and "Actor" in line for line in kernel.children()))
    assert any("raylet" in line for line in kernel.children())
    assert answer(kernel.run(SAME_AS_LOCAL)) == "1"
    kernel.run("session.__exit__(None, None, None)")


@pytest.mark.parametrize("module", ["numpy.linalg", "ray.util"])
def test_an_interrupt_in_the_middle_of_an_import_does_not_spoil_the_next_cell(kernel, module):
    interrupter = f"""
import signal, sys
class Interrupter:
    def find_spec(self, name, *rest):
        if name == {module!r}:
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupter())"""
    kernel.run(interrupter)
    assert errors(kernel.run(f"{START}\n{ENDLESS}")) == ["KeyboardInterrupt"]
    assert not kernel.children()
    assert answer(kernel.run(f"{START}\n{SAME_AS_LOCAL}")) == "1"
