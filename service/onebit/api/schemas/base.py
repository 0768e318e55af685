"""What the schemas share."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$"

Id = Annotated[str, Field(pattern=ID_PATTERN)]
Numbers = Annotated[list[float], Field(fail_fast=True)]
Table = Annotated[list[Numbers], Field(fail_fast=True)]


class RequestBody(BaseModel):
    """Nothing is coerced and nothing is ignored, so nothing is misread."""

    model_config = ConfigDict(
        strict=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


def example(value: dict[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [value]})


def exactly_one(body: BaseModel, first: str, second: str) -> None:
    if (getattr(body, first) is None) == (getattr(body, second) is None):
        raise ValueError(f"Give exactly one of `{first}` and `{second}`")


def only_with(body: BaseModel, dependent: str, needed: str) -> None:
    if getattr(body, dependent) is not None and getattr(body, needed) is None:
        raise ValueError(f"`{dependent}` applies only to `{needed}`. Leave it out")
