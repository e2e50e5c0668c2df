"""What the tables of all our TOML files have in common."""

from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"expected a number, not {value!r}")
    return value


Number = Annotated[float, BeforeValidator(_not_a_switch), Field(ge=-1e9, le=1e9)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(ge=1e-9)]
NonNegative = Annotated[Number, Field(ge=0.0)]
Share = Annotated[Number, Field(ge=0.0, le=1.0)]
Triple = tuple[Number, Number, Number]
PositiveTriple = tuple[Positive, Positive, Positive]
ParameterName = Annotated[str, StringConstraints(to_upper=True, pattern=r"^[A-Za-z][A-Za-z0-9_]{0,15}$")]

FORMAT_VERSION = 4
"""Of scenarios and vehicles. Each version only adds keys, so an earlier file is read as it is."""
FormatVersion = Annotated[Whole, Field(ge=1, le=FORMAT_VERSION), AfterValidator(lambda _: FORMAT_VERSION)]
ZEROS: Triple = (0.0, 0.0, 0.0)


class Since(NamedTuple):
    """Marks a key with the format version that added it."""

    version: int
    before: Any = ...
    """The value that does what earlier versions did, where that is not the default."""


class Table(BaseModel):
    """A table of one of our TOML files. Each attribute's docstring becomes its entry in docs/keys.md."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    def with_defaults(self, defaults: dict[str, Any]) -> Self:
        """The table with these values, which still count as left out."""
        return self.model_construct(self.model_fields_set, **(dict(self) | defaults))


def in_first_version(table: BaseModel) -> dict[str, Any]:
    """The table as version 1 dumped it, and any later key that changes what that version did."""
    dumped = table.model_dump()
    for name, info in type(table).model_fields.items():
        value = getattr(table, name)
        marks = [mark for mark in info.metadata if isinstance(mark, Since)]
        if any(value == (info.default if mark.before is ... else mark.before) for mark in marks):
            del dumped[name]
        elif isinstance(value, BaseModel):
            dumped[name] = in_first_version(value)
        elif isinstance(value, list) and value and isinstance(value[0], BaseModel):
            dumped[name] = [in_first_version(item) for item in value]
    return dumped | ({"format_version": 1} if "format_version" in dumped else {})
