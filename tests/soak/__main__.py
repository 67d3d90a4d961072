import argparse
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.soak.rig import soak

parser = argparse.ArgumentParser(prog="make soak ARGS=...")
parser.add_argument("--faults", type=int, default=300)
parser.add_argument("--seed", type=int, default=0)
given = parser.parse_args()

folder, kinds = Path(tempfile.mkdtemp(prefix="soak-")), Counter()
print(f"logs are in {folder}, and stay there if the run fails")


def tell(fault):
    kinds[fault] += 1
    print(time.strftime("%H:%M:%S"), kinds.total(), fault, flush=True)


figures = soak(folder, given.faults, given.seed, tell)
for name, count in [*sorted(kinds.items()), *figures.items()]:
    print(f"{count:>9,}  {name}")
shutil.rmtree(folder)
