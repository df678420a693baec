"""What the user said about a file, and which of its columns are needed."""

from dataclasses import dataclass
from typing import Self

from dsad_data.config import DataConfig
from dsad_data.table.cells import DecimalMark
from dsad_data.terms.schema import Schema


@dataclass(frozen=True)
class ReadOptions:
    na_values: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    # Columns that the header should name: they help to find it.
    names: tuple[str, ...] = ()
    only_named: bool = False
    # Columns whose kind is known beforehand.
    numbers: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()
    # A cut last line becomes a row of missing values, so that output lines up with input.
    keep_cut_line: bool = False

    @classmethod
    def for_config(cls, config: DataConfig) -> Self:
        numbers = (config.target, *([config.weight] if config.weight else []))
        return cls(
            config.na_values,
            config.encoding,
            config.delimiter,
            config.decimal,
            names=(*numbers, *(config.features or ())),
            only_named=config.features is not None,
            numbers=numbers,
        )

    @classmethod
    def for_prediction(cls, schema: Schema, config: DataConfig) -> Self:
        """A model's features alone, and a row for each line of data."""
        return cls(
            config.na_values,
            config.encoding,
            config.delimiter,
            config.decimal,
            names=schema.features,
            only_named=True,
            numbers=tuple(name for name in schema.features if name not in schema.levels),
            texts=tuple(schema.levels),
            keep_cut_line=True,
        )
