"""`kill -9` of the server under clients that retry. No acknowledged decision may be lost, changed or doubled.

python -m scripts.checks.server_kills [KILLS]
"""

import sys
import tempfile
from pathlib import Path

from tests.support.server_kills import kill_servers

if __name__ == "__main__":
    kills = int(sys.argv[1]) if sys.argv[1:] else 30
    with tempfile.TemporaryDirectory(dir="/tmp") as scratch:
        cut_off, decisions = kill_servers(Path(scratch), kills, "ray")
    assert cut_off > 0
    print(f"{kills} kills cut off {cut_off} requests; all {decisions:,} decisions hold")
