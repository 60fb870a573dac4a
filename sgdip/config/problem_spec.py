"""The keys of `problem`, and how they become a `Problem`."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from sgdip.common.errors import InputError, unknown
from sgdip.common.further_keys import FurtherKeys, SpecWithFurtherKeys
from sgdip.common.spec import bad_key, fold
from sgdip.common.text import name_with_size
from sgdip.config.presentation import Image, Order, Shape
from sgdip.formats.arrays import shape_text
from sgdip.formats.read import natural_order, read_matrix, read_vector, shape_of_rows
from sgdip.problems import PROBLEMS
from sgdip.problems.build import built_in
from sgdip.problems.problem import Problem
from sgdip.problems.recipe import Memory, Recipe, unknown_memory

Size = Annotated[int, Field(ge=2, le=10**9)]

_KEYS_OF_A_MATRIX = ("shape", "order", "transpose")


def _add_further_keys(schema: dict[str, Any]) -> None:
    for recipe in PROBLEMS.values():
        schema["properties"] |= recipe.keys.json_schema()


class ProblemSpec(SpecWithFurtherKeys):
    """A problem by its `name`, or a `matrix` from a file."""

    model_config = ConfigDict(json_schema_extra=_add_further_keys)

    # Every default is None, so that a key which is not given leaves no trace in a stored config.
    name: str | None = Field(default=None, description="A built-in or registered problem, or a name for `matrix`.")
    n: Size | Annotated[list[Size], Field(min_length=1)] | None = Field(
        default=None, description="The size of a built-in problem, or a list of sizes."
    )
    matrix: Path | None = Field(default=None, description="A file that holds A, relative to the config.")
    transpose: bool | None = Field(default=None, description="For `matrix`: the file holds the transpose of A.")
    solution: Path | None = Field(
        default=None, description="A file that holds x, or `random`. By default the problem's own, or x in `matrix`."
    )
    shape: Shape | None = Field(default=None, description="For `matrix`: the rows and columns of x as an image.")
    order: Order | None = Field(
        default=None, description="x lists that image by rows (C) or by columns (F, the default for a .mat file)."
    )
    normalise: bool | None = Field(default=None, description="Whether x is scaled to maximum norm one at nu = 0.")
    minimum_norm: bool | None = Field(default=None, description="Whether x is replaced by A⁺Ax, which methods reach.")
    label: str | None = Field(default=None, min_length=1, description="Its name in the results.")

    @classmethod
    def further_keys(cls, data: Mapping[str, Any]) -> FurtherKeys:
        if data.get("matrix") or data.get("name") is None:
            return FurtherKeys()
        if fold(str(data["name"])) not in PROBLEMS:
            raise bad_key("name", unknown("problem", data["name"], PROBLEMS))
        return PROBLEMS[fold(str(data["name"]))].keys

    @model_validator(mode="before")
    @classmethod
    def _without_keys_of_other_problems(cls, data: Any) -> Any:
        """Refuse such a key by name, unless it is null. A bare word is a problem's name."""
        if isinstance(data, str):
            return {"name": data}
        if not isinstance(data, dict):
            return data
        data = {fold(key): value for key, value in data.items()}
        accepted = {*cls.model_fields, *cls.further_keys(data).parameters}
        of_others = {key for recipe in PROBLEMS.values() for key in recipe.keys.parameters} - accepted
        for key in [key for key in data if key in of_others]:
            if data.pop(key) is not None:
                subject = "a matrix" if data.get("matrix") else data.get("name", "a problem without a name")
                raise bad_key(key, f"{subject} does not take this key")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> "ProblemSpec":
        if self.matrix:
            if self.n:
                raise bad_key("n", "the size comes from the matrix")
            return self
        if not self.name:
            raise bad_key("matrix" if self.solution else "name", "this key is required")
        for key in _KEYS_OF_A_MATRIX:
            if getattr(self, key) is not None:
                raise bad_key(key, f"{self.name} does not take this key")
        multiple = self._recipe().multiple_of
        for spec in self.by_size():
            if spec.size() % multiple:
                raise bad_key("n", f"{self.name} needs a multiple of {multiple}, not {spec.n}")
        if isinstance(self.n, list) and len(set(self.n)) < len(self.n):
            raise bad_key("n", "a value is repeated")
        return self

    def by_size(self) -> list["ProblemSpec"]:
        """Return a spec for each size of a list. Each is a problem of its own, such as `shaw n=100`."""
        if not isinstance(self.n, list):
            return [self]
        return [self.model_copy(update={"n": n, "label": name_with_size(self.shown_name(), n)}) for n in self.n]

    def size(self) -> int:
        """Return the n of a named problem that has one size."""
        assert not isinstance(self.n, list)
        return self.n or self._recipe().default_n

    def shown_name(self) -> str:
        """Return the problem's name in the results."""
        if self.matrix:
            return self.label or self.name or self.matrix.stem
        return self.label or fold(self.name)

    def estimated_bytes(self) -> Memory:
        """Estimate the memory of a problem of one size before it is built. For files and users' problems it is 0."""
        if self.matrix:
            return unknown_memory()
        return self._recipe().memory(self.size(), **self.keyword_arguments())

    def build(self, folder: Path) -> Problem:
        """Build a problem of one size. Files are relative to `folder`."""
        problem = self._from_files(folder, self.matrix) if self.matrix else self._from_name(folder)
        if self._is_random(folder):  # it is to be standard normal, so it is not normalised unless that is asked for
            problem = replace(problem, is_random=True, normalise=False)
        if self.normalise is not None:
            problem = replace(problem, normalise=self.normalise)
        if self.minimum_norm:
            problem = replace(problem, minimum_norm=True)
        return problem

    def image(self, folder: Path) -> Image | None:
        """Return how x lists the pixels of an image, or None if it is none. This loads no matrix."""
        if not self.matrix:
            return Image(shape=(self.size(), self.size()), order="F") if self._recipe().image else None
        with suppress(InputError):  # `build` reports it, with its place in the config
            return self._image_in_files(folder, self.matrix)
        return None

    def _recipe(self) -> Recipe:
        return PROBLEMS[fold(self.name)]

    def _is_random(self, folder: Path) -> bool:
        """Tell whether `solution` is the keyword. A user's file that is called `random` wins over it."""
        if self.solution is None or (folder / self.solution).is_file():
            return False
        return bool(fold(str(self.solution)) == "random")

    def _solution_file(self, folder: Path) -> Path | None:
        if self.solution is None or self._is_random(folder):
            return None
        return folder / self.solution

    def _from_name(self, folder: Path) -> Problem:
        problem = built_in(fold(self.name), self.size(), **self.keyword_arguments())
        file = self._solution_file(folder)
        if file is None:
            return problem
        image = self.image(folder)
        x = read_vector(file, None, problem.operator.A, "solution", image.order if image else None)
        return replace(problem, x_e=problem.root_weights * x, normalise=not self._recipe().weighted)

    def _from_files(self, folder: Path, matrix: Path) -> Problem:
        image = self._image_in_files(folder, matrix)
        order = image.order if image else None
        A = read_matrix(folder / matrix, bool(self.transpose), order)
        if self._is_random(folder):
            x = np.zeros(A.shape[1])  # each draw replaces it
        else:
            x = read_vector(self._solution_file(folder), folder / matrix, A, "solution", order)
        if image is None:
            return Problem.of(A, x)
        pixels = math.prod(image.shape)
        if pixels != len(x):
            raise InputError(f"shape: that is {pixels} pixels, and the matrix has {len(x)} columns")
        return Problem.of(A, x, shape=image.in_memory())

    def _image_in_files(self, folder: Path, matrix: Path) -> Image | None:
        stored = shape_of_rows(folder / matrix, bool(self.transpose))
        shape = self.shape or stored
        if shape is None:
            if self.order:
                raise InputError("shape: this key is required with order")
            return None
        if stored and tuple(shape) != stored:
            raise InputError(f"shape: the file of the matrix holds images of {shape_text(stored)}")
        files = [file for file in (folder / matrix, self._solution_file(folder)) if file]
        is_from_matlab = any(natural_order(file) == "F" for file in files)
        return Image(shape=shape, order=self.order or ("F" if is_from_matlab else "C"))
