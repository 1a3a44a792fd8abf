import random


class Pump:
    def __init__(self, arm):
        self.wear = 0.1 + 0.2 * (arm % 3)

    def reset(self, *, seed):
        self.random = random.Random(seed)
        self.state = "working"
        return self.state, {}

    def step(self, action):
        reward = 5 * (self.state == "working") - action + self.random.random()
        if action:
            self.state = "working"
        elif self.random.random() < self.wear:
            self.state = "clogged"
        return self.state, reward, False, False, {}
