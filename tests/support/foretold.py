"""Whether random vehicles that lose a motor fly as their table says.

python -m tests.support.foretold [VEHICLES [ROTORS]]
"""

import itertools
import math
import multiprocessing
import sys

from gacore import E3
from gacore.damage import Damage
from gacore.damaged_allocation import Ability
from hil.safety.prognosis import outlook
from hil.safety.verdict import FASTEST_SPIN, HARDEST
from hil.telemetry.phase import Phase
from tests.support.bench import MOTORS, Bench, scenario
from tests.support.vehicles import ordinary_vehicle


def foretold_and_flown(seed):
    """The table's word, whether a rough flight on the motors bears it out, and how that came down."""
    vehicle = ordinary_vehicle(seed)
    dead = seed % len(vehicle.rotors.positions)
    fault = {"kind": "weak_motor", "at": 1.0, "motor": dead + 1, "factor": 0.0}
    table = vehicle.model_dump(mode="json", exclude_none=True)
    bench = Bench(scenario(vehicle=table, faults=[fault], height=10.0, truth__rough=True, **MOTORS))
    bench.run_to(Phase.DESCENDING)
    while not (bench.truth.on_ground or bench.session.finished):
        last = bench.truth.state
        bench.step()
    left = outlook(vehicle.airframe_model(), bench.flight.offboard.freedom, Damage({dead: 1.0}))
    is_held = last.velocity.z < HARDEST and last.attitude.rotate(E3).z > math.cos(math.radians(45.0))
    is_calm = last.velocity.z < 1.2 and abs(last.rate.e12) < FASTEST_SPIN
    agrees = {Ability.FALLS: not (is_held and is_calm), Ability.HOVERS: is_held and is_calm}.get(
        left.ability, is_held
    )
    flown = f"down at {last.velocity.z:.1f} m/s, spinning at {abs(last.rate.e12):.1f} rad/s"
    return f"{len(vehicle.rotors.positions)} rotors, {left}", agrees, f"{flown}; {bench.flight.abort_reason}"


def main(count=20, rotors=None):
    fitting = (
        seed for seed in range(10_000) if rotors in (None, len(ordinary_vehicle(seed).rotors.positions))
    )
    seeds = list(itertools.islice(fitting, count))
    with multiprocessing.get_context("fork").Pool() as pool:
        results = pool.map(foretold_and_flown, seeds, 1)
    for seed, (foretold, agrees, flown) in zip(seeds, results, strict=True):
        print(f"{seed:3} {'agrees ' if agrees else 'DIFFERS'} {foretold}: {flown}")
    return not all(agrees for _, agrees, _ in results)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
