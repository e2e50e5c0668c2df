"""An order and the filtered gyro as the rotors' throttles. Flights, direct mode and the margins share it."""

from gacore import Bivector, Order
from gacore.airframe_model import AirframeModel
from gacore.control.drive import order_correction
from gacore.control.gyro_loop import GyroLoop, lead
from gacore.jit import Slots, jitable
from gacore.motors import throttle_at, within_range


@jitable
def throttles_for(
    airframe: AirframeModel, loop: GyroLoop, order: Order, rate: Bivector, throttles: Slots[float]
) -> Slots[float]:
    """Fill `throttles` for an order, and the filtered `rate`."""
    geometry = airframe.geometry
    excess = rate + lead(loop, order.acceleration) - order.rate
    changes = order_correction(airframe, loop.gain, order, excess, throttles)
    for index in range(len(throttles)):
        rotor = geometry.rotors[index]
        thrust = within_range(rotor, order.thrusts[index] + changes[index])
        throttles[index] = throttle_at(rotor, thrust, geometry.curve)
    return throttles
