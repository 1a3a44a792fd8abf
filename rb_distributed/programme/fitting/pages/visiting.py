"""The part of a fit's report on how often to visit whom."""

import numpy as np

from rb_distributed.common.reports.page import Page, plain
from rb_distributed.programme.fitting.findings import Findings

_MOST_ARMS = 10
_SELDOM = "hardly ever"


def revisits_by_reading(findings: Findings) -> dict[str, float]:
    """With all groups together, for the readings that a visit would follow."""
    findings = findings.since_shift or findings
    if not (findings.visiting and findings.projection):
        return {}
    waits = findings.visiting.by_reading
    found = findings.projection.acted * np.isfinite(waits)
    totals = (found * np.nan_to_num(waits, posinf=0)).sum(axis=0)
    names = findings.problem.group[0].state_names
    return {
        name: float(total / count)
        for name, total, count in zip(names, totals, found.sum(axis=0), strict=True)
        if count
    }


def add_visiting(page: Page, findings: Findings) -> None:
    visiting = findings.visiting
    if visiting is None:
        return
    problem = findings.problem
    page.section(
        "How often to visit whom",
        f"Fixed intervals visit every arm once in {plain(problem.arms / problem.budget)} periods, of "
        f"{findings.history.period:g} each (days, for dates). The scheduler would come back after so "
        "many, on average:",
    )
    rows = (
        [group.name, name, wait if np.isfinite(wait) else _SELDOM]
        for group, waits in zip(problem.group, visiting.by_reading, strict=True)
        for name, wait in zip(group.state_names, waits, strict=True)
        if not np.isnan(wait)
    )
    page.grid(["group", "the last visit found", "periods until the next"], rows)
    if not (findings.differences.arms_differ or any(gain.low > 0 for gain in findings.features.values())):
        return
    played = np.flatnonzero(~np.isnan(visiting.by_arm))
    played = played[visiting.by_arm[played].argsort(kind="stable")]
    often, seldom = (visiting.by_arm[played[int(share * len(played))]] for share in (0.1, 0.9))
    rarely = f"once in {plain(seldom)} periods or less" if np.isfinite(seldom) else _SELDOM
    page.text(
        f"A tenth of the arms would be visited at least once in {plain(often)} periods, and a tenth "
        f"{rarely}. Most often:"
    )
    page.grid(
        ["arm", "periods between visits"],
        ([findings.sample.ids[n], visiting.by_arm[n]] for n in played[:_MOST_ARMS]),
    )
