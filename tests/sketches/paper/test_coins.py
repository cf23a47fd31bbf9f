import subprocess
import sys

from entrobeam.sketches import repeatable_coins
from entrobeam.sketches.paper.coins import fresh_coins

DRAW = """
import os
from entrobeam.sketches.paper.coins import fresh_coins, repeatable_coins
print(fresh_coins().integers(2**62), flush=True)
with repeatable_coins(1):
    for _ in range(2):
        if not os.fork():
            print(fresh_coins().integers(2**62), flush=True)
            os._exit(0)
        os.wait()
"""


def test_a_seed_repeats_a_run_but_no_draw_within_it():
    def run(seed):
        with repeatable_coins(seed):
            return [fresh_coins().integers(2**62) for _ in range(50)]

    assert run(1) == run(1)
    assert len({*run(1), *run(2)}) == 100


def test_processes_never_share_coins_even_when_forked_under_a_seed():
    outputs = [subprocess.check_output([sys.executable, "-c", DRAW]) for _ in range(2)]
    assert len(set(b" ".join(outputs).split())) == 6
