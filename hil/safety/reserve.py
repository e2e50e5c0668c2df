"""Whether a hover leaves every rotor room to steer. The margins are linear, and cannot tell."""

import math
from collections.abc import Sequence

from gacore import Airframe, Wrench, solve_thrusts
from gacore.airframe import thrust_range
from gacore.per_rotor import each_over
from hil.safety.checks import Check, Grade

_MOST_SHARE = 2.0 / 3.0
"""Of a rotor's full thrust. It is the usual least ratio of thrust to weight, 1.5, for each rotor."""
_LEAST_SHARE = 0.6
"""Of the rotors' mean thrust. A lighter rotor stops before the others have made much torque."""


def reserve_check(airframe: Airframe, tilts: Sequence[float]) -> Check:
    """A warning for the first of these tilts (rad) at which a rotor hovers near an end of its range."""
    rotors = airframe.rotors
    weight = Wrench(airframe.body.mass * airframe.body.gravity)
    limits = thrust_range(rotors)
    most = 0.0
    for tilt in sorted(tilts, key=abs):
        shares = [abs(share) for share in each_over(solve_thrusts(rotors, weight, tilt), limits.most)]
        where = f"in a hover at {math.degrees(tilt):.0f} deg of tilt"
        less_tilt = ", or tilt less" if tilt else ""
        most = max(most, max(shares))
        if most > _MOST_SHARE:
            found = f"{where} rotor {shares.index(max(shares)) + 1} needs {most:.0%} of its thrust"
            cure = f"lighten the vehicle{less_tilt}"
            return Check("reserve", Grade.WARNING, f"{found}, so a gust can saturate it", cure)
        least = min(shares) * len(shares) / sum(shares)
        if least < _LEAST_SHARE and limits.least[shares.index(min(shares))] == 0.0:
            found = f"{where} rotor {shares.index(min(shares)) + 1} gives {least:.0%} of the mean thrust"
            cure = f"move the centre of gravity toward it{less_tilt}"
            return Check("reserve", Grade.WARNING, f"{found}, so a gust can stop it", cure)
    return Check("reserve", Grade.OK, f"a hover needs at most {most:.0%} of a rotor's thrust")
