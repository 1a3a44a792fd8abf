"""RB-TSDE, which is Algorithm 1 of the paper: the arms' side, and then the coordinator's.

The comments give the paper's lines:

     3  for t = 1, 2, …
     4      if the episode has outlasted the last one, or some count N(s, a) has more than doubled in it:
     5          a new episode starts,
     6          and each arm samples a model from its posterior and computes its Whittle indices.
     8      Each arm sends the index of its state to the coordinator.
     9      The coordinator sends action 1 to the m arms with the highest, and 0 to the others.
    10      Each arm updates its posterior.

A step takes one round trip. With its index, an arm says whether either action would trip line 4's rule on
counts, so the coordinator can settle that line for the next step, and send the answer with the actions.
`episodes.py` has both rules of line 4, and `learning/` has lines 6 (`thompson`) and 10 (`record`).
"""

from dataclasses import dataclass
from time import perf_counter

from rb_distributed.algorithm.episodes import any_doubles
from rb_distributed.algorithm.roles.block import Open, SimulatedBlock
from rb_distributed.algorithm.roles.coordinator import SelectingCoordinator, Steps, chained
from rb_distributed.algorithm.roles.messages import Bits, Bytes, Floats, Message, Request
from rb_distributed.common.numerics.arrays import Array, interleave


class ArmSide(SimulatedBlock):
    """One arm, or a block of them. On Ray it lives in an `ArmActor`."""

    def open(self) -> Message:
        return self.report(points=0)

    def report(self, points: int) -> "IndexReport":
        self.sample_where_due()  # line 6, for the arms whose episode has ended
        indices, doubles = self.learner.offer(self.visible_states)
        return IndexReport(points, indices, doubles)  # line 8

    def act(self, step: int, actions: Array, new_episode: bool) -> int:
        """Returns the reward in points, which are whole numbers so that their sum is exact."""
        successors, points = self.move(actions)
        self.update_posteriors(step, actions[None], successors[None])  # line 10
        if new_episode:
            self.learner.end_episode()  # the coordinator's signal of line 5
        return points


class CoordinatorSide(SelectingCoordinator):
    """On Ray it lives in the `CoordinatorActor`. Its `advance` is line 3, and calls `play` for each step."""

    def begin(self) -> None:
        self.gather(self.ask_all(Open(self.clock.step)))

    def gather(self, reports: list["IndexReport"]) -> None:
        self.indices = interleave([report.indices for report in reports])  # line 8
        self.doubles = interleave([report.doubles for report in reports])

    def choose(self) -> Array:
        return self.selector.select(self.indices, self.setup.budget, self.clock.step)

    def play(self, most: int) -> Steps:
        started = perf_counter()
        step = self.clock.step
        blocks = self.setup.blocks
        actions = self.choose()  # line 9: the m highest
        doubled = any_doubles(self.doubles, actions)  # line 4's rule on counts, for the next step
        new_episode = self.tick(1, doubled)  # its rule on time, and line 5
        self.timing.charge("selection", started)
        requests = [Actions(step, new_episode, actions[block::blocks]) for block in range(blocks)]
        reports = self.link.exchange(requests)  # line 9: each block is sent its own arms' actions
        self.gather(reports)
        self.digest = chained(self.digest, actions[None])
        return Steps([sum(report.points for report in reports)])


@dataclass
class IndexReport(Message):
    """From the arms: their last reward, each one's index, and whether either action would double a count."""

    points: int
    indices: Floats
    doubles: Bytes  # for each arm, bit a is set if action a would

    @classmethod
    def kind(cls) -> str:
        return "Indices"  # as results have always called it


@dataclass
class Actions(Request[ArmSide, IndexReport]):
    """From the coordinator: what to do at `step`, and whether the step after it starts an episode."""

    step: int
    new_episode: bool
    actions: Bits

    def serve(self, block: ArmSide) -> IndexReport:
        points = block.act(self.step, self.actions, self.new_episode)
        return block.report(points)
