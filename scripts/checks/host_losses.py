"""Hosts of the local engine are lost at random messages, and the real recovery code changes no decision.

python -m scripts.checks.host_losses [LOSSES]
"""

import logging
import sys

from tests.support.host_losses import lose_hosts

if __name__ == "__main__":
    logging.getLogger("rb_distributed").setLevel(logging.ERROR)
    losses, runs, replayed = lose_hosts(int(sys.argv[1]) if sys.argv[1:] else 1000)
    assert replayed
    print(f"{losses:,} losses in {runs} runs, with {replayed:,} steps played again, changed no decision")
