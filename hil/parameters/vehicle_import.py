"""A vehicle's figures from PX4's parameters, and rules of thumb for what those cannot say."""

import math
import operator
from collections.abc import Mapping, Sequence

from gacore import STANDARD_GRAVITY
from hil.errors import InputError
from hil.parameters.layout import STOCK_REACTION, AllocatorLayout, LayoutHinge, Point, read_layout
from hil.parameters.px4_tilts import ServoMapping, mapping_of, px4_tilts
from hil.parameters.servo_curves import centring_obstacle
from hil.parameters.vehicle_draft import DraftFigure, VehicleDraft
from hil.px4.parameters import Value, same

_SIH_DEFAULTS = {
    "SIH_MASS": 1.0,
    "SIH_IXX": 0.025,
    "SIH_IYY": 0.025,
    "SIH_IZZ": 0.03,
    "SIH_T_MAX": 5.0,
    "SIH_Q_MAX": 0.1,
    "SIH_L_ROLL": 0.2,
    "SIH_L_PITCH": 0.2,
    "SIH_KDV": 1.0,
    "SIH_T_TAU": 0.05,
}
_SIH_AIRFRAMES = (*range(1100, 1110), *range(10040, 10050))
_SIH_SPEED = 2.5
"""Where our quadratic drag matches SIH's linear one (m/s)."""
# Proportions of a common quad. The inertia errs low, since too much of it makes the controller oscillate.
_MASS, _ARM, _DRAG, _ARM_BY_MASS, _GYRATION, _REACTION_BY_ARM = 1.5, 0.25, 0.03, 0.4, 0.33, 0.08
_WIDEST_TILT, _TILT_STEP = 60.0, 5.0
_USUAL_RATE = DraftFigure(3.0, "rad/s, as is common; see also `hil servo calibrate`", True)


def draft_vehicle(
    values: Mapping[str, Value],
    description: str,
    mass: float | None = None,
    arm: float | None = None,
    hover: float | None = None,
) -> VehicleDraft:
    """`mass` (kg) and `arm`, to the furthest rotor (m), are the user's. The result can fly.

    `hover` is the throttle at which a log shows the vehicle to hover.
    """
    layout = read_layout(values)
    reader = _Figures(values, layout, mass, arm, hover)
    level = VehicleDraft(description, reader.without_tilt())
    tilts = px4_tilts(values, len(layout.positions))
    if layout.hinges:
        origin = "from CA_ROTOR0_TILT, CA_SV_TL0_TD, _MINA, _MAXA and their like"
        draft = with_hinges(level, layout.hinges, origin)
        for number, tilt in enumerate(tilts, 1):
            draft = _with_mapping(draft, f"hinges.{number}", mapping_of([tilt], values))
        return draft
    if layout.servo_motors and not any(layout.reaction):
        raise InputError(
            "its allocator is set up for hinges that yaw, and no longer tells the rotors' directions"
        )
    level.vehicle()
    if layout.servo_motors:
        return _with_assumed_tilt(level, layout)
    if not any(layout.travel_deg):
        return level
    tilting = DraftFigure(layout.tilting, "from CA_ROTOR0_TILT and its like")
    travel = DraftFigure(layout.travel_deg, "from CA_SV_TL0_MINA, CA_SV_TL0_MAXA and their like")
    return _with_mapping(with_tilt(level, tilting, travel), "servo", mapping_of(tilts, values))


def _with_mapping(draft: VehicleDraft, table: str, mapping: ServoMapping) -> VehicleDraft:
    """With the pulses at which PX4 has the servos reach their angles."""
    calibrations = [calibration.model_dump() for calibration in mapping.calibrations]
    added = {f"{table}.outputs": DraftFigure(calibrations, "from CA_SV_TL0_MINA, _MAXA and their like")}
    if mapping.pulse_range_us:
        added[f"{table}.pulse_range_us"] = DraftFigure(mapping.pulse_range_us, "from the outputs' own ranges")
    rate = f"{table}.max_rate"
    rows = list(draft.figures.items())
    end = list(draft.figures).index(rate) + 1
    mapped = draft._replace(figures=dict([*rows[:end], *added.items(), *rows[end:]]))
    try:
        obstacle = next(filter(None, map(centring_obstacle, mapped.vehicle().hinges)), None)
    except InputError as error:
        obstacle = str(error)
    if obstacle:
        travel = draft.figures[f"{table}.travel_deg"]
        origin = f"{travel.origin}; zero tilt is at the middle pulse, unlike on this board, where {obstacle}"
        return draft._replace(
            figures=draft.figures | {f"{table}.travel_deg": DraftFigure(travel.value, origin, True)}
        )
    return mapped


class _Figures:
    def __init__(
        self,
        values: Mapping[str, Value],
        layout: AllocatorLayout,
        mass: float | None,
        arm: float | None,
        hover: float | None,
    ) -> None:
        self._hover_throttle = hover
        self._values, self._layout, self._count = values, layout, len(layout.positions)
        self._sih = _simulated(values)
        if mass and self._sih and not math.isclose(mass, self._sih["SIH_MASS"], rel_tol=1e-3):
            self._sih = {}  # it describes another vehicle
        self._mass = self._find_mass(mass, arm)
        self._positions = self._find_positions(arm)

    def without_tilt(self) -> dict[str, DraftFigure]:
        return {
            "mass": self._mass,
            "inertia": self._inertia(),
            "drag": self._drag(),
            "rotors.positions": self._positions,
            "rotors.reaction": self._reaction(),
            "rotors.max_thrust": self._max_thrust(),
            "rotors.lag": self._from_sih(self._sih["SIH_T_TAU"], "s", "SIH_T_TAU")
            if self._sih
            else DraftFigure(0.03, "s, as is common", True),
            "rotors.curve": self._curve(),
        } | {
            f"rotors.{key}": DraftFigure(value, f"from {source}")
            for key, value, source in (
                ("axes", self._layout.axes, "CA_ROTOR0_AX and its like"),
                ("reversible", self._layout.reversible, "CA_R_REV"),
            )
            if value
        }

    def _from_sih(self, value: object, unit: str, *names: str) -> DraftFigure:
        absent = [name for name in names if name not in self._values]
        defaults = f", with PX4's default for {', '.join(absent)}" if absent else ""
        return DraftFigure(value, f"{unit}, from {', '.join(names)}{defaults}", bool(absent))

    def _find_mass(self, mass: float | None, arm: float | None) -> DraftFigure:
        if mass:
            return DraftFigure(mass, "kg, from --mass")
        if self._sih:
            return self._from_sih(self._sih["SIH_MASS"], "kg", "SIH_MASS")
        size = arm or (_ARM if self._layout.is_only_a_shape() else self._layout.arm())
        usual = float(f"{_MASS * (size / _ARM) ** (1.0 / _ARM_BY_MASS):.2g}")
        return DraftFigure(usual, "kg, usual for the size; weigh the vehicle and give --mass", True)

    def _find_positions(self, arm: float | None) -> DraftFigure:
        layout, unit = self._layout, "m forward, right and down"
        shape = "a quad X, as the source has no positions," if layout.guessed else "PX4's shape"
        if arm:
            return DraftFigure(self._scaled(arm), f"{unit}: {shape} at the size of --arm", layout.guessed)
        if self._sih and (layout.is_only_a_shape() or "SIH_L_ROLL" in self._values):
            # SIH's lengths are a quad's lever arms, and a hexarotor's radius.
            points = self._scaled(1.0)
            if self._count == 4:
                points = [(math.copysign(1.0, x), math.copysign(1.0, y), 0.0) for x, y, _ in points]
            points = [(x * self._sih["SIH_L_PITCH"], y * self._sih["SIH_L_ROLL"], 0.0) for x, y, _ in points]
            return self._from_sih(points, unit, "SIH_L_PITCH", "SIH_L_ROLL")
        if layout.is_only_a_shape():
            usual = _ARM * (self._mass.value / _MASS) ** _ARM_BY_MASS
            why = "" if layout.guessed else ", which is not in metres,"
            return DraftFigure(
                self._scaled(usual),
                f"{unit}: {shape}{why} with arms of {usual:.2g} m; measure one and give --arm",
                True,
            )
        names = (f"CA_ROTOR{rotor}_P{axis}" for rotor in range(self._count) for axis in "XY")
        absent = [name for name in names if name not in self._values]
        zeros = f", with PX4's default of 0 for {', '.join(absent)}" if absent else ""
        return DraftFigure(layout.positions, f"{unit}, from CA_ROTOR0_PX and its like{zeros}", bool(absent))

    def _scaled(self, arm: float) -> list[Point]:
        scale = arm / self._layout.arm()
        return [(x * scale, y * scale, z * scale) for x, y, z in self._layout.positions]

    def _inertia(self) -> DraftFigure:
        if self._sih:
            names = ("SIH_IXX", "SIH_IYY", "SIH_IZZ")
            return self._from_sih([self._sih[name] for name in names], "kg m2", *names)
        share = _GYRATION * self._mass.value / self._count
        roll, pitch = (share * sum(point[axis] ** 2 for point in self._positions.value) for axis in (1, 0))
        moments = [roll, pitch, max(0.9 * (roll + pitch), roll, pitch)]
        return DraftFigure(moments, "kg m2, usual for the mass and the arms", True)

    def _drag(self) -> DraftFigure:
        unit = "N per (m/s)^2"
        if self._sih:
            matched = f"{unit}, matching a linear drag at {_SIH_SPEED} m/s"
            return self._from_sih(self._sih["SIH_KDV"] / _SIH_SPEED, matched, "SIH_KDV")
        return DraftFigure(_DRAG * (self._mass.value / _MASS) ** (2 / 3), f"{unit}, usual for the mass", True)

    def _reaction(self) -> DraftFigure:
        given, unit = self._layout.reaction, "N m per N"

        def sized(size: float) -> list[float]:
            return [math.copysign(size, one) for one in given]

        if self._sih:
            size = self._sih["SIH_Q_MAX"] / self._sih["SIH_T_MAX"]
            return self._from_sih(sized(size), unit, "SIH_Q_MAX", "SIH_T_MAX")
        if not any(same(abs(one), STOCK_REACTION) for one in given):
            return DraftFigure(given, f"{unit}, from CA_ROTOR0_KM and its like")
        if not self._layout.is_only_a_shape():
            return DraftFigure(given, f"{unit}; {STOCK_REACTION} is PX4's default, and often too much", True)
        arm = max(math.hypot(x, y) for x, y, _ in self._positions.value)
        signs = "a quad X's directions" if self._layout.guessed else "PX4's directions"
        return DraftFigure(
            sized(_REACTION_BY_ARM * arm), f"{unit}: {signs}, at a size usual for the arms", True
        )

    def _max_thrust(self) -> DraftFigure:
        if self._sih:
            return self._from_sih(self._sih["SIH_T_MAX"], "N each", "SIH_T_MAX")
        hover = self._values.get("MPC_THR_HOVER", 0.5)
        source = f"MPC_THR_HOVER {hover:.3g}"
        if throttle := self._hover_throttle:
            hover = throttle * (1.0 + self._values.get("THR_MDL_FAC", 0.0) * (throttle - 1.0))
            source = f"the thrust of {hover:.3g} at which the log hovers"
        if not 0.0 < hover < 1.0:
            raise InputError(f"MPC_THR_HOVER is {hover:g}, and must be between 0 and 1")
        doubts = {
            "the mass is assumed": self._mass.assumed,
            "0.5 is PX4's default": hover == 0.5 and not throttle,
        }
        said = "".join(f"; {doubt}" for doubt, applies in doubts.items() if applies)
        strength = self._layout.strength or [1.0] * self._count
        lifts = [
            abs(z) / math.hypot(x, y, z) for x, y, z in self._layout.axes or [(0.0, 0.0, -1.0)] * self._count
        ]
        thrust = self._mass.value * STANDARD_GRAVITY / (hover * sum(map(operator.mul, strength, lifts)))
        if self._layout.strength:
            origin = f"N, from the mass, {source} and the ratios of CA_ROTOR0_CT and its like{said}"
            return DraftFigure([thrust * share for share in strength], origin, bool(said))
        return DraftFigure(thrust, f"N each, from the mass and {source}{said}", bool(said))

    def _curve(self) -> DraftFigure:
        if curve := self._values.get("THR_MDL_FAC", 0.0):
            return DraftFigure(curve, "the quadratic share of the thrust, from THR_MDL_FAC")
        if self._sih:
            return DraftFigure(0.0, "SIH's thrust is linear")
        return DraftFigure(0.0, "linear, PX4's default for THR_MDL_FAC; few real rotors are", True)


def _simulated(values: Mapping[str, Value]) -> dict[str, float]:
    """The vehicle in PX4's built-in simulator, unless these are mere defaults on a real one."""
    given = {name: float(values[name]) for name in _SIH_DEFAULTS if name in values}
    changed = any(not same(value, _SIH_DEFAULTS[name]) for name, value in given.items())
    airframe = values.get("SYS_AUTOSTART")
    in_use = airframe is None or airframe in _SIH_AIRFRAMES or values.get("SYS_HITL") == 2
    if not (changed or (in_use and (given or "SIH_VEHICLE_TYPE" in values))):
        return {}
    for name in ("SIH_MASS", "SIH_T_MAX"):
        if given.get(name, 1.0) <= 0.0:
            raise InputError(f"{name} is {given[name]:g}, and must be positive")
    return _SIH_DEFAULTS | given


def _with_assumed_tilt(level: VehicleDraft, layout: AllocatorLayout) -> VehicleDraft:
    """For servos on the allocator, of which PX4 knows only that they are there."""
    draft = with_tilt(level, DraftFigure([True], ""), DraftFigure((-_WIDEST_TILT, _WIDEST_TILT), ""))
    origin = (
        f"a guess: the allocator has {layout.servo_motors} tilt servo(s), but not their travel; "
        "run `hil servo calibrate`, and give rotors.tilting unless all rotors tilt"
    )
    travel = DraftFigure(draft.figures["servo.travel_deg"].value, origin, True)
    return draft._replace(figures={**draft.figures, "servo.travel_deg": travel})


def with_hinges(level: VehicleDraft, hinges: Sequence[LayoutHinge], origin: str) -> VehicleDraft:
    """With a table for each hinge. The result can fly."""
    carriers = {rotor: number for number, hinge in enumerate(hinges, 1) for rotor in hinge.rotors}
    count = len(level.figures["rotors.positions"].value)
    figures = level.figures | {
        "rotors.hinge": DraftFigure([carriers.get(rotor, 0) for rotor in range(count)], origin)
    }
    for number, hinge in enumerate(hinges, 1):
        travel = tuple(min(max(end, -_WIDEST_TILT), _WIDEST_TILT) for end in hinge.travel_deg)
        cut = "" if travel == hinge.travel_deg else f", and no more than {_WIDEST_TILT:g}, which is ample"
        figures[f"hinges.{number}.axis"] = DraftFigure(
            hinge.axis, f"hinge {number}; a positive angle is right-handed"
        )
        figures[f"hinges.{number}.travel_deg"] = DraftFigure(travel, f"likewise {origin}{cut}", bool(cut))
        figures[f"hinges.{number}.max_rate"] = _USUAL_RATE
    draft = level._replace(figures=figures)
    draft.vehicle()
    return draft


def with_tilt(level: VehicleDraft, tilting: DraftFigure, servos: DraftFigure) -> VehicleDraft:
    """With as much of the `servos`' travel (deg) as the vehicle can hover in."""

    def tilted(travel: tuple[float, float], origin: str = "") -> VehicleDraft:
        figures = dict(level.figures)
        if not all(tilting.value):
            figures["rotors.tilting"] = tilting
        figures["servo.travel_deg"] = DraftFigure(travel, origin, travel != servos.value)
        figures["servo.max_rate"] = _USUAL_RATE
        return level._replace(figures=figures)

    ends, causes = [], []
    for end in servos.value:
        reach, cause = min(abs(end), _WIDEST_TILT), None
        while reach > 0.0:
            angle = math.copysign(reach, end)
            try:
                tilted((min(angle, 0.0), max(angle, 0.0))).vehicle()
                break
            except InputError as error:
                reach, cause = _TILT_STEP * (math.ceil(reach / _TILT_STEP) - 1), str(error)
        ends.append(math.copysign(reach, end))
        causes += [cause] if cause else []
    if not any(ends):
        raise InputError(causes[-1])
    least, most = servos.value
    origin = servos.origin
    if (ends[0], ends[1]) != (least, most):
        why = f"beyond that, {causes[-1]}" if causes else f"{_WIDEST_TILT:g} is ample for a multirotor"
        origin = f"less than the servos' {least:g} to {most:g} deg; {why}"
    return tilted((ends[0], ends[1]), origin)
