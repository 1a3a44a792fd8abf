"""Stated limits. Input past one is refused before any work is done."""

MAX_ARMS = 10_000_000
MAX_STATES = 2_000
MAX_GROUPS = 100_000
MAX_HORIZON = 100_000_000
MAX_SEED = 2**63 - 1
MAX_REWARD = 1e100  # in magnitude, so that no sum of rewards overflows
MIN_REWARD = 1e-250  # of an arm's largest, unless all are zero
MAX_REWARD_RANGE = 1e18  # of an arm's largest reward to the span of its ordinary ones
MAX_REWARD_SHIFT = 4e15  # of a step's total reward to the span of an arm's rewards, in a simulation
MIN_CONCENTRATION = 1e-100
MAX_CONCENTRATION = 1e12
MAX_PROBLEM_BYTES = 128 * 2**20
MAX_TABLE_CELLS = 50_000_000  # groups × (largest number of states)²
MAX_SHARDS = 100_000
MAX_RULE_PERIODS = 1_000  # of `cooldown` and `max_wait`
MAX_PATHS = 100_000
MAX_CSV_ROWS = 50_000_000
MAX_CSV_BYTES = 4 * 2**30
MAX_PACKING = 200  # how many times its own size a gzip file may unpack to, beyond 256 MiB
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS = 2**29, 30_000_000  # unpacked
MAX_FITTED_STATES, MAX_FITTED_GROUPS = 50, 100
MAX_FEATURES, MAX_CATEGORIES, MAX_STATES_WITH_FEATURES = 100, 1_000, 50  # of a group, a feature, a group
MAX_NAME_LENGTH = 200  # of an arm's id, a group's name or a request's key
