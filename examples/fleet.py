"""Prints four years of inspections of generated pumps, whose wear shows only when they are inspected."""

import csv
import sys
from datetime import date, timedelta

import numpy as np

CONDITIONS = ["good", "worn", "poor", "broken"]
PUMPS = 100
WEEKS = 208

random = np.random.default_rng(0)
wear = np.exp(random.uniform(np.log(0.005), np.log(0.3), PUMPS))  # the chance of one step down in a week
conditions = np.zeros(PUMPS, int)
due = random.integers(20, size=PUMPS)
log = csv.writer(sys.stdout, lineterminator="\n")
log.writerow(["Pump", "Date", "Condition"])
for week in range(WEEKS):
    inspected = np.flatnonzero(due == week)
    day = date(2022, 1, 3) + timedelta(weeks=week)
    log.writerows([f"pump-{pump}", day, CONDITIONS[conditions[pump]]] for pump in inspected)
    conditions = np.minimum(conditions + (random.random(PUMPS) < wear), 3)
    conditions[inspected] = 0  # an inspection repairs it
    due[inspected] += random.integers(4, 21, len(inspected))
