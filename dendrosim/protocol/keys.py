"""The kinds of value that a protocol's keys take."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("a number")
    return value


def _folded(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _word_or_off(value: object) -> object:
    return None if value is False or _folded(value) == "none" else _folded(value)


def _listed(value: object) -> object:
    return (
        []
        if value is None or value is False
        else value
        if isinstance(value, list | tuple)
        else [value]
    )


Numeric, Word, OneOrMore = map(BeforeValidator, (_not_a_switch, _folded, _listed))
WordOrOff = BeforeValidator(_word_or_off)
Number = Annotated[float, Numeric]
Whole = Annotated[int, Numeric]
Count = Annotated[int, Field(ge=1), Numeric]
NonNegative = Annotated[float, Field(ge=0), Numeric]
Positive = Annotated[float, Field(gt=0), Numeric]
Share = Annotated[float, Field(ge=0, le=1), Numeric]
Names = Annotated[list[str], OneOrMore]
Auto = Annotated[Literal["auto"], Word]


class Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _empty_is_default(cls, data: object) -> object:
        return (
            {}
            if data is None and not any(f.is_required() for f in cls.model_fields.values())
            else data
        )
