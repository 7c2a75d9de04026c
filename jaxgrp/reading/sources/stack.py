"""Several files or sheets as one table."""

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.limits import MOST_ROWS, require_within
from jaxgrp.reading.table import Column, Table
from jaxgrp.text import listed

SOURCE = "it names each row's file or sheet"


def names_of(table: Table) -> dict[tuple[str, int], Column]:
    """The columns, by their name and how many before them have it too."""
    names = [column.name.casefold() for column in table.columns]
    own = [position for position in range(len(names)) if position not in table.aside]
    return {(names[i], names[:i].count(names[i])): table.columns[i] for i in own}


def stacked(tables: dict[str, Table]) -> Table:
    """Columns are matched by name. Rows are numbered on from one part to the next."""
    (first_name, first), *_ = tables.items()
    if len(tables) == 1:
        return first
    require_within("rows", sum(map(len, tables.values())), MOST_ROWS)
    parts = {name: names_of(table) for name, table in tables.items()}
    names = {key: column.name for columns in parts.values() for key, column in columns.items()}
    notes = [note for table in tables.values() for note in table.notes]
    notes.append(f"Read as one log: {listed(list(tables))}.")
    for name, columns in parts.items():
        lacking = [repr(names[key]) for key in names if key not in columns]
        renamed = columns.keys() - parts[first_name].keys() and parts[first_name].keys() - columns.keys()
        if renamed or 2 * len(columns) <= len(names):
            raise InputError(f"{name} has no column {listed(lacking)}. Give the same columns the same names in all.")
        notes += [f"{name} has no column {listed(lacking)}, which is taken as empty there."] * bool(lacking)
    offsets = np.cumsum([0, *(table.rows[-1] for table in tables.values())])[:-1].tolist()
    rows = np.concatenate([table.rows + offset for table, offset in zip(tables.values(), offsets, strict=True)])

    def joined(key: tuple[str, int]) -> Column:
        places: dict[object, int] = {}
        codes = []
        for table, columns in zip(tables.values(), parts.values(), strict=True):
            own = columns.get(key) or Column("", [""], np.zeros(len(table), int), table.rows)
            codes.append(np.array([places.setdefault(cell, len(places)) for cell in own.distinct])[own.codes])
        return Column(names[key], list(places), np.concatenate(codes), rows)

    named_parts = dict(zip(offsets, tables, strict=True))
    table = Table([*map(joined, names)], first.has_header, first.delimiter, tuple(notes), parts=named_parts)
    part = np.repeat(np.arange(len(tables)), [len(one) for one in tables.values()])
    return table.beside(Column("file or sheet", list(tables), part, rows), SOURCE)
