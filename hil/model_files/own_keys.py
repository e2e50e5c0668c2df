"""The keys of a vehicle file that `hil gazebo` keeps in its model, since Gazebo has no element for them."""

import json
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hil.errors import InputError
from hil.parameters.vehicle_draft import DraftFigure, VehicleDraft

_ORIGIN = "as `hil gazebo` noted it in the model"
_Keys = dict[Annotated[str, Field(pattern=r"^[a-z_]+$")], Any]


class OwnKeys(BaseModel):
    """The JSON in a model's `<hil:vehicle>`. Each value is checked with the vehicle that it goes into."""

    model_config = ConfigDict(extra="forbid")

    description: str | None = None
    drag: Any = None
    inertia: Any = None
    rotors: _Keys = {}
    servo: _Keys = {}
    hinges: dict[Annotated[int, Field(ge=0)], _Keys] = {}
    """By the index of a rotor that each carries."""
    uncertainty: _Keys = {}


def read_own_keys(text: str) -> OwnKeys:
    try:
        return OwnKeys.model_validate_json(text or "{}")
    except ValidationError as error:
        first = error.errors()[0]
        where = json.dumps(".".join(map(str, first["loc"]))[:60]) if first["loc"] else "its text"
        raise InputError(f"in <hil:vehicle>, {where}: {first['msg']}") from None


def with_own_keys(draft: VehicleDraft, own: OwnKeys) -> VehicleDraft:
    """Raises `InputError` if the result cannot fly."""
    tables = {"rotors": own.rotors, "servo": own.servo, "uncertainty": own.uncertainty}
    carriers = draft.figures["rotors.hinge"].value if "rotors.hinge" in draft.figures else []
    for rotor, keys in own.hinges.items():
        if rotor >= len(carriers) or not carriers[rotor]:
            raise InputError(f"<hil:vehicle> has a hinge for rotor {rotor}, which hangs on none")
        tables[f"hinges.{carriers[rotor]}"] = keys
    values = own.model_dump(include={"drag", "inertia"}, exclude_none=True)
    values |= {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
    figures = draft.figures | {key: DraftFigure(value, _ORIGIN) for key, value in values.items()}
    order = ["", *(key.rpartition(".")[0] for key in figures)]
    together = sorted(figures.items(), key=lambda item: order.index(item[0].rpartition(".")[0]))
    whole = VehicleDraft(draft.description if own.description is None else own.description, dict(together))
    whole.vehicle()
    return whole
