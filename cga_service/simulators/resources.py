"""What one evaluation needs of a Ray cluster."""

import re
from collections.abc import Mapping
from typing import Any, Self

import pydantic

from cga_service.model.errors import InputError
from cga_service.model.spec import Count, Number, Positive, Spec, unknown

_SIZE = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([kmgt])(i?)b?\s*", re.IGNORECASE)
_OWN_KEYS = {"CPU": "cpus", "GPU": "gpus", "memory": "memory"}


class Resources(Spec):
    """A worker holds these for as long as it lives, and evaluates one design at a time."""

    cpus: Number = pydantic.Field(default=1, ge=0)
    gpus: Number = pydantic.Field(default=0, ge=0)
    memory: Count | None = None
    """In bytes. It may be given as a text with a unit, such as "4 GB" or "512 MiB"."""
    custom: dict[str, Positive] = {}
    """Amounts of the resources that the cluster's nodes declare, such as licence seats."""

    @pydantic.field_validator("memory", mode="before")
    @classmethod
    def _bytes(cls, size: Any) -> Any:
        if not isinstance(size, str):
            return size
        if not (match := _SIZE.fullmatch(size)):
            raise ValueError(f'expected bytes, or a size such as "4 GB", not {size!r}')
        power = "kmgt".index(match[2].lower()) + 1
        return round(float(match[1]) * (1024 if match[3] else 1000) ** power)

    @pydantic.model_validator(mode="after")
    def _schedulable(self) -> Self:
        for name in self.custom.keys() & _OWN_KEYS.keys():
            raise ValueError(f"custom.{name}: set {_OWN_KEYS[name]} instead")
        for name, amount in {"cpus": self.cpus, "gpus": self.gpus, **self.custom}.items():
            if amount > 1 and amount % 1:
                raise ValueError(f"{name}: an amount above 1 must be whole, not {amount}")
        return self

    @classmethod
    def parse(cls, fields: object) -> Self:
        for key in fields if isinstance(fields, Mapping) else ():
            if key not in cls.model_fields:
                refusal = unknown("key", key, cls.model_fields)
                raise InputError(f"{refusal} (a resource of your own goes under custom)")
        return super().parse(fields)
