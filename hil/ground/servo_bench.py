"""A guided test of the tilt servos of a disarmed vehicle: it moves them, and a person measures."""

import contextlib
import math
import threading
from collections.abc import AsyncIterator, Callable, Sequence

from hil.errors import AutopilotError
from hil.ground.link import GroundLink, ground_link
from hil.ground.servo_assignment import tilt_outputs
from hil.parameters import servo_outputs
from hil.parameters.output_roles import role_of
from hil.parameters.output_signals import OutputState
from hil.parameters.servo_curves import Span, used_span
from hil.parameters.settings import FirmwareSettings
from hil.px4.allocator import has_legacy_mixer
from hil.px4.client import ACCEPTED
from hil.px4.endpoints import Endpoint
from hil.px4.outputs import FIRST_ACTUATOR, MOTORS, TESTED_FUNCTIONS, output_functions, outputs_with
from hil.px4.wire import mavlink
from hil.routes.choice import find_route
from hil.routes.tilt_commander import TiltCommander
from hil.safety.output_judge import hazards, remedy_for
from hil.safety.wiring import speed_controllers
from hil.scenario.vehicle import Vehicle

_HOLD, _REFRESH = 1.0, 0.25
"""PX4 lets go by itself this long (s) after our last word, so nothing stays tilted if we die."""

Ask = Callable[[str], str]


class ServoBench:
    """Moves servos by the values of their calibrations, whichever route and range their outputs have."""

    def __init__(self, link: GroundLink, vehicle: Vehicle, hinge: int = 0, named: Sequence[int] = ()) -> None:
        """It moves the servos of one `hinge`, an index into the vehicle's `hinge_tables`.

        The user has `named` some actuators as tilt servos, whatever their outputs look like.
        """
        servo = vehicle.hinge_tables()[hinge]
        self._hinge = hinge
        self.pulse_range: tuple[float, float] | None = servo.pulse_range_us
        """The pulses that the values -1 and 1 have stood for."""
        self._link, self._vehicle, self._servo = link, vehicle, servo
        self._settings = FirmwareSettings(link.client.parameters)
        self._functions = output_functions(self._settings)
        self._route, self._named = find_route(vehicle, self._settings), named
        self._tilting = tilt_outputs(self._settings)
        found = hazards(self._settings, speed_controllers(self._settings))
        if grave := [hazard for hazard in found if hazard.state in (None, OutputState.DISARMED)]:
            raise AutopilotError(f"nothing was moved: {grave[0].text}. Fix: {remedy_for(grave)}")
        for actuator in named or [calibration.actuator for calibration in servo.calibrations()]:
            self._function_and_span(actuator)  # so that a wrong output is refused before anything moves

    def _function_and_span(self, actuator: int) -> tuple[int, Span]:
        """The servo's output function, and the values for which that function's -1 to 1 stands."""
        servo, settings, route = self._servo, self._settings, self._route
        function, span = FIRST_ACTUATOR + actuator - 1, Span()
        for (hinge, _, calibration), used in zip(
            self._vehicle.servos(), route.functions(self._vehicle), strict=False
        ):
            if (hinge, calibration.actuator) == (self._hinge, actuator):
                function, span = used, used_span(servo, calibration, route.scale)
        outputs = outputs_with(function, self._functions)
        for output in outputs:
            if output not in self._tilting and (function in MOTORS or actuator not in self._named):
                raise AutopilotError(
                    f"nothing was moved: {output} drives {role_of(output, settings).name}. Name the tilt "
                    "servo's output with `hil params push --servo-output`"
                )
        if not outputs and not has_legacy_mixer(settings):
            raise AutopilotError(
                f"no output has the function {function}; set it with `hil params push --servo-output`"
            )
        if outputs and servo_outputs.has_range(outputs[0], settings):
            calibrated = servo_outputs.calibrated_span(servo, route.scale, outputs[0], settings)
            present = servo_outputs.present_span(outputs[0], settings)
            span = Span(calibrated.value_at(present.middle), present.half / calibrated.half)
            self.pulse_range = calibrated.ends if outputs[0].gives_pulses else self.pulse_range
        return function, span

    def reaches(self, values: dict[int, float]) -> bool:
        """A range that is centred on zero tilt may be narrower than the servo's."""
        return all(
            abs(self._function_and_span(actuator)[1].value_at(value)) < 1.005
            for actuator, value in values.items()
        )

    async def _test(self, actuator: int, value: float, seconds: float) -> None:
        link, (function, span) = self._link, self._function_and_span(actuator)
        output = max(-1.0, min(span.value_at(value), 1.0))
        if function in self._route.functions(self._vehicle):
            output = self._route.test_value(output, self._settings)
        request = link.client.command(
            mavlink.MAV_CMD_ACTUATOR_TEST, output, seconds, 0.0, 0.0, TESTED_FUNCTIONS + function
        )
        await link.until(lambda: request.done)
        if request.answer != ACCEPTED:
            off = self._settings.differing({"COM_MOT_TEST_EN": 1})
            fix = self._settings.remedy(off) if off else "press the safety switch"
            raise AutopilotError(f"PX4 refuses the actuator test: {fix}")

    async def level(self) -> None:
        """Clear a tilt that an earlier flight left in PX4, where it would wait for the next arming."""
        link, commander = self._link, TiltCommander(self._vehicle, self._link.client)
        functions = self._route.functions(self._vehicle)
        if any(self._functions[one] in functions and one not in self._tilting for one in self._functions):
            return  # a payload would move at the next arming
        if not self._settings.missing(self._route.parameters(self._vehicle)):
            commander.configure(self._route, self._settings)
        end = link.now() + 0.3
        while link.now() < end:
            commander.tick(link.now())
            await link.serve()

    async def hold_while_asking(self, values: dict[int, float], ask: Ask, question: str) -> str | None:
        """Hold each actuator at its value until the question is answered. None at the end of input."""
        answers: list[str | None] = []

        def ask_in_a_thread() -> None:
            try:
                answers.append(ask(question))
            except EOFError:
                answers.append(None)

        asker = threading.Thread(target=ask_in_a_thread, daemon=True)
        while not answers:
            for actuator, value in values.items():
                await self._test(actuator, value, _HOLD)
            if asker.ident is None:
                asker.start()
            until = self._link.now() + _REFRESH
            await self._link.until(lambda: answers or self._link.now() > until)  # noqa: B023
        return answers[0]

    async def measure(self, values: dict[int, float], ask: Ask, prompt: str) -> float | None:
        """The angle (degrees) that the person reads, or None if they pass. Raises `EOFError` if they stop."""
        if not self.reaches(values):
            return None
        question = f"{prompt}; angle in degrees (Enter to skip, q to stop): "
        while True:
            answer = await self.hold_while_asking(values, ask, question)
            if answer is None or answer.strip().lower() == "q":
                raise EOFError
            if not answer.strip():
                return None
            with contextlib.suppress(ValueError):
                if math.isfinite(angle := float(answer.replace(",", "."))) and abs(angle) <= 180.0:
                    return angle
            question = "That is no angle. Degrees from zero tilt, with their sign: "


@contextlib.asynccontextmanager
async def bench_on(
    endpoint: Endpoint, system: int | None, vehicle: Vehicle, hinge: int = 0, named: Sequence[int] = ()
) -> AsyncIterator[ServoBench]:
    async with ground_link(endpoint, system) as link:
        link.require_disarmed()
        bench = ServoBench(link, vehicle, hinge, named)
        await bench.level()
        yield bench
