"""What the parts that can be added to any baseline and rule have in common."""

from collections.abc import Mapping
from typing import Any, ClassVar

import jax

from jaxgrp.errors import InputError
from jaxgrp.models.declaration import Declaration
from jaxgrp.models.part import Part, Pins


class Extra(Part):
    """In a model's name it is `+name`, and its parameters are `name_field`."""

    declared: ClassVar[Mapping[str, Declaration]]
    absent: ClassVar[Pins]
    """The values at which it does nothing."""
    dated: ClassVar[bool] = False
    """Whether it acts by the calendar."""
    single_peaked: ClassVar[bool] = False
    """Whether a likelihood with one peak still has one beside it."""
    does: ClassVar[str]
    """In a few words."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls._role = cls.name

    @classmethod
    def declarations(cls) -> Mapping[str, Declaration]:
        return cls.declared

    @classmethod
    def public_name(cls, field: str) -> str:
        return f"{cls.name}_{field}"

    def __check_init__(self) -> None:
        for field in self.declared:
            if not jax.tree_util.treedef_is_leaf(jax.tree.structure(getattr(self, field))):
                raise InputError(f"{self.public_name(field)} is one number for every type of intervention.")
