"""The controllers that may fly one flight, and the control loop in which they take turns."""

from collections.abc import Callable

import gacore
from hil.controllers.plug_in import control_loop
from hil.controllers.setup import ControllerSetup
from hil.mission.touchdown import low_thrust_controller


class Controllers:
    """The scenario's controller and its substitutes, all for one model. They compile when this is made."""

    def __init__(
        self,
        chosen: ControllerSetup,
        gentle: ControllerSetup,
        loop_for: Callable[[gacore.Controller], gacore.ControlLoop] | None = None,
    ) -> None:
        self.setup = self.trusted_setup = chosen
        """Of the one that flies, and of the built-in one that would take its place."""
        self.chosen = self.trusted = chosen.build()
        if chosen.law is None:
            self.trusted_setup = chosen._replace(law=gacore.Law.GA)
            self.trusted = gacore.CompiledController(gacore.Law.GA, chosen.airframe, chosen.tuning)
        self._gentle = gentle, gentle.build()
        self._low_thrust = low_thrust_controller(chosen.airframe, chosen.tuning)
        self.loop = (
            loop_for(self.chosen)
            if loop_for
            else control_loop(chosen.airframe, self.chosen, chosen.observers)
        )

    def fall_back(self) -> bool:
        """Let the trusted one fly. Returns whether that changes the `setup`."""
        self.loop.controller = self.trusted
        before, self.setup = self.setup, self.trusted_setup
        return before is not self.setup

    def trust_the_gentle_one(self) -> None:
        self.trusted_setup, self.trusted = self._gentle
        self.loop.retune(self.trusted_setup.observers)

    def lower_thrust(self) -> None:
        self.loop.controller = self._low_thrust

    @property
    def has_low_thrust(self) -> bool:
        return self.loop.controller is self._low_thrust
