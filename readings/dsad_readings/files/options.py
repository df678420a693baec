"""What the user said about a file, and which of its columns are needed."""

from dataclasses import dataclass, replace
from typing import Self

from dsad_model.terms.schema import Schema
from dsad_readings.settings import DataConfig
from dsad_readings.table.cells import DecimalMark
from dsad_readings.times.stamps import DateOrder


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
    # A damaged line becomes a row of missing values, so that output lines up with input.
    keep_damaged: bool = False
    rename: tuple[str, ...] = ()
    time: tuple[str, ...] | None = None  # None: detect it
    date_order: DateOrder | None = None
    sheet: str | None = None  # of a workbook
    # For what is done once the rows are read.
    config: DataConfig | None = None

    @classmethod
    def _of(cls, config: DataConfig) -> Self:
        return cls(
            config.na_values,
            config.encoding,
            config.delimiter,
            config.decimal,
            rename=config.rename,
            time=config.time_columns,
            date_order=config.date_order,
            sheet=config.sheet,
            config=config,
        )

    @classmethod
    def for_config(cls, config: DataConfig) -> Self:
        numbers = (config.target, *([config.weight] if config.weight else []))
        only_named = config.features is not None
        return replace(
            cls._of(config), names=tuple(config.named_columns), only_named=only_named, numbers=numbers
        )

    @classmethod
    def for_prediction(cls, schema: Schema, config: DataConfig) -> Self:
        """A model's features alone, and a row for each line of data."""
        return replace(
            cls._of(config),
            names=schema.inputs,
            only_named=True,
            numbers=tuple(name for name, kind in schema.kinds.items() if kind == "number"),
            texts=tuple(name for name, kind in schema.kinds.items() if kind == "text"),
            keep_damaged=True,
        )
