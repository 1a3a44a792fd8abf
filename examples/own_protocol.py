"""A protocol of your own, on slow and lossy links: python examples/own_protocol.py"""

import rb_distributed as rb


def on_a_jump(report: rb.Report):
    """Speak after a large change, after being served, and now and then in case a report was lost."""
    return (abs(report.index - report.last_sent) > 10) | report.acted_since | (report.age >= 20)


def fresh_first(heard: rb.Heard):
    """An arm that has had its turn since it last spoke goes to the back of the line."""
    return heard.index + heard.acted_since * (-1e6 if heard.rarer_action else 1e6)


if __name__ == "__main__":
    problem = rb.environment("maintenance", 100).changed(budget=3)
    for protocol in ("gather", rb.Reporting(speaks=on_a_jump, ranks=fresh_first)):
        result = rb.run(problem, protocol=protocol, network=rb.Network(delay=1, loss=0.1), engine="local")
        print(f"{result.protocol}: regret {result.regret:,.0f}, {result.communication.reports:,} reports")
