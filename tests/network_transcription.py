"""RB-TSDE over a network, written down plainly: one object per arm, and a list of the messages under way.

It follows the order of events in docs/network.md, for problems without rules or final states. Where
the uplink has a capacity or slots, it knows only `gather`.
"""

import math
import statistics
from collections import Counter
from dataclasses import dataclass

import numpy as np
from transcription import TIE, Arm, Trace, uniform

LOSS, JITTER, CONTENTION, COMMAND_LOSS = range(2**62 + 2, 2**62 + 6)
SLOT = 2**62 + 7


@dataclass
class Report:
    arm: int
    made: int
    arrives: float  # infinite if it is lost
    is_signal: bool = False
    has_collided: bool = False
    index: float | None = None


class LinkedArm(Arm):
    last_sent = None
    news_at = 0
    acted_since = False
    is_down = False


class Links:
    def __init__(self, network, arms, seed):
        self.network = network
        self.arms = arms
        self.seed = seed
        self.reports = []
        self.counts = Counter()

    def of_arm(self, setting, arm):
        return setting[arm.number] if isinstance(setting, tuple) else setting

    def begin_step(self, t):
        for arm in self.arms:
            chance = loss = self.of_arm(self.network.loss, arm)
            if (outage := self.network.outage) and t > 1:
                chance = 1 - 1 / outage if arm.is_down else loss / (1 - loss) / outage
            arm.is_down = uniform(self.seed, LOSS, t, arm.number) < chance

    def send(self, t, senders):
        """Each sender's report of step t, which is made unless it has one already."""
        made = {report.arm: report for report in self.reports if report.made == t}
        new = [arm for arm in senders if arm.number not in made]
        for arm in sorted(new, key=lambda arm: uniform(self.seed, CONTENTION, t, arm.number)):
            is_full = self.network.capacity is not None and len(made) >= self.network.capacity
            arrives = math.inf if is_full or arm.is_down else t + self.delay(t, arm)
            made[arm.number] = Report(arm.number, t, arrives)
            self.reports.append(made[arm.number])
            self.counts.update(reports=1, lost=arrives == math.inf)
        return [made[arm.number] for arm in senders]

    def collide(self, t):
        on_air = [report for report in self.reports if report.made == t and report.arrives < math.inf]
        slots = [int(uniform(self.seed, SLOT, t, report.arm) * self.network.slots) for report in on_air]
        for report, slot in zip(on_air, slots, strict=True):
            if slots.count(slot) > 1:
                report.has_collided = True
                self.counts["lost"] += 1

    def delay(self, t, arm):
        jitter = self.network.jitter
        luck = uniform(self.seed, JITTER, t, arm.number)
        further = math.floor(math.log(luck) / math.log(jitter / (1 + jitter))) if jitter else 0
        return self.of_arm(self.network.delay, arm) + min(further, math.ceil(10 * jitter + 5))

    def arriving(self, t):
        return [report for report in self.reports if report.arrives == t]


def coarse(index, bits, scale):
    if bits is None:
        return index
    cells = 2 ** (bits - 1)
    middle = (math.floor(cells * abs(index) / (scale + abs(index))) + 0.5) / cells
    return scale * middle / (1 - middle) * (1 if index > 0 else -1)


class Run:
    def __init__(self, problem, seed, network, protocol, doubling):
        members = [(group, position) for group in problem.group for position in range(group.count)]
        self.arms = [LinkedArm(n, *member, seed, problem.discount) for n, member in enumerate(members)]
        self.seed = seed
        self.network = network
        self.protocol = protocol
        self.doubling = doubling
        self.links = Links(network, self.arms, seed)
        self.counts = self.links.counts
        self.trace = Trace(self.arms)
        self.scale = max(np.ptp(group.reward_table()) for group in problem.group)
        self.usual = 2 * problem.budget > len(self.arms)
        self.sign = -1 if self.usual else 1
        self.wanted = len(self.arms) - problem.budget if self.usual else problem.budget
        self.is_perfect = network == type(network)()
        self.may_lose = np.any(network.loss) or network.command_loss
        self.newest = {}
        self.commanded_at = {}
        self.threshold = -math.inf

    def play(self, horizon):
        start = previous_length = 1
        self.links.begin_step(1)
        for t in range(1, horizon + 1):
            is_signalled = any(report.is_signal for report in self.links.arriving(t))
            new_episode = t == 1 or t - start > previous_length or is_signalled
            if new_episode:
                start, previous_length = t, max(t - start, 1)
                self.counts["broadcasts"] += t > 1 and self.doubling == "global"
            for arm in self.arms:
                if new_episode or (arm.doubled() and self.doubling != "none"):
                    arm.sample(t)
            self.speak(t)
            if self.network.slots:
                self.links.collide(t)
            self.listen(t)
            if self.protocol == "threshold":
                self.adjust_threshold(t)
            self.act(t, self.command(t))
            if t == horizon:
                break
            self.links.begin_step(t + 1)
            doubled = [arm for arm in self.arms if arm.doubled() and self.doubling == "global"]
            for report in self.links.send(t + 1, doubled):
                report.is_signal = True
        return self

    def speak(self, t):
        spoken = {
            report.arm for report in self.links.reports if report.made == t and report.index is not None
        }
        index = {arm: coarse(arm.indices[arm.state], self.network.bits, self.scale) for arm in self.arms}
        speakers = [arm for arm in self.arms if arm.number not in spoken and self.speaks(t, arm, index[arm])]
        for arm, report in zip(speakers, self.links.send(t, speakers), strict=True):
            report.index = arm.last_sent = index[arm]
            arm.acted_since = False
            self.counts["bits"] += self.network.bits or 64

    def speaks(self, t, arm, index):
        if self.protocol == "gather":
            return True
        matters = self.sign * index >= self.threshold
        if (
            arm.last_sent is None
            or (index != arm.last_sent and (matters or self.sign * arm.last_sent >= self.threshold))
            or (arm.acted_since and not self.is_perfect)
        ):
            arm.news_at = t
            return True
        return self.may_lose and matters and (t - arm.news_at) % 64 in (0, 2, 8, 24)

    def listen(self, t):
        for report in self.links.arriving(t):
            is_newer = report.arm not in self.newest or self.newest[report.arm].made < report.made
            if report.index is not None and is_newer and not report.has_collided:
                self.newest[report.arm] = report

    def is_fresh(self, arm):
        report = self.newest.get(arm.number)
        return report and (self.is_perfect or self.commanded_at.get(arm.number, 0) < report.made)

    def claims(self):
        own = (self.sign * self.newest[a.number].index if self.is_fresh(a) else -math.inf for a in self.arms)
        return sorted(own, reverse=True)

    def adjust_threshold(self, t):
        def aim():
            claims = self.claims()
            rank = int(1.5 * self.wanted) + 3
            return claims[rank - 1] if rank <= len(claims) else -math.inf

        stride = 1
        while len(known := [claim for claim in self.claims() if claim >= self.threshold]) < self.wanted:
            above = [claim for claim in known if claim > self.threshold]
            gap = statistics.median(above) - self.threshold if above else math.inf
            is_hopeless = stride > 16 or self.claims()[self.wanted - 1] == -math.inf
            self.move_threshold(-math.inf if is_hopeless else max(aim(), self.threshold - stride * gap / 2))
            if np.min(self.network.delay):
                break
            self.speak(t)
            self.listen(t)
            stride *= 2
        if sum(claim >= self.threshold for claim in self.claims()) > int(2.5 * self.wanted) + 8:
            self.move_threshold(max(aim(), self.threshold))

    def move_threshold(self, threshold):
        if threshold != self.threshold:
            self.threshold = threshold
            self.counts.update(broadcasts=1, bits=64)

    def command(self, t):
        def place_in_line(arm):
            tie = self.sign * uniform(self.seed, TIE, t, arm.number)
            if self.is_fresh(arm):
                return 1, self.sign * self.newest[arm.number].index, tie
            return 0, -self.commanded_at.get(arm.number, 0), tie

        commanded = sorted(self.arms, key=place_in_line, reverse=True)[: self.wanted]
        self.commanded_at |= {arm.number: t for arm in commanded}
        told = self.arms if self.protocol == "gather" else commanded
        chance = self.network.command_loss
        lost = [arm for arm in told if uniform(self.seed, COMMAND_LOSS, t, arm.number) < chance]
        self.counts.update(commands=len(told), bits=len(told), lost=len(lost))
        return [arm for arm in commanded if arm not in lost]

    def act(self, t, reached):
        for arm in reached:
            arm.acted_since = True
        chosen = [arm.number for arm in self.arms if (arm in reached) != self.usual]
        self.trace.choices.append(chosen)
        self.trace.rewards.append(sum(arm.act(int(arm.number in chosen), t) for arm in self.arms))
