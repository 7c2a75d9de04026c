"""A register of assets, joined to a log: its columns beside the log's, and a row for each system that the log lacks."""

import dataclasses

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.cells.dates import holds_dates
from jaxgrp.reading.cells.labels import labels
from jaxgrp.reading.evidence.groups import share
from jaxgrp.reading.evidence.profile import Profile
from jaxgrp.reading.options import Options
from jaxgrp.reading.table import Column, Table
from jaxgrp.reading.words import hints
from jaxgrp.text import count_of, listed

LISTED = "it comes from the register"
_DATES = {"in_service": hints.INSTALLED, "exit": hints.RETIRED}


def with_register(table: Table, register: Table, options: Options) -> tuple[Table, Options]:
    """Also gives the options that name the system's column, and those of the register's dates."""
    position, names = _link(table, register, options)
    own, known = labels(table.columns[position]), [word.casefold() for word in labels(names).words]
    entry_of = {known[code]: entry for entry, code in enumerate(labels(names).codes.tolist()) if known[code]}
    entries = np.array([entry_of.get(word.casefold(), -1) for word in own.words])
    added = np.setdiff1d(list(entry_of.values()), entries)
    notes = [f"The register adds {count_of(len(added), 'system')} with no row in the log."]
    if strangers := [word for word, entry in zip(own.words, entries, strict=True) if word and entry < 0]:
        notes.append(f"Not in the register, but kept: {listed(strangers)}. Check their spelling.")
    entries, rows = np.append(entries[own.codes], added), np.append(table.rows, np.zeros(len(added), int))

    def filled(log: Column | None, listing: Column | None) -> Column:
        """The log's cells, and the register's where it has none."""
        logged = [log.distinct[code] for code in log.codes.tolist()] if log else []
        listed_cells = [*(listing.cell(i) if listing else "" for i in range(len(register))), ""]
        cells = zip([*logged, *[""] * (len(rows) - len(logged))], entries.tolist(), strict=True)
        name = (log or listing or names).name
        return Column.of(name, (listed_cells[entry] if cell == "" else cell for cell, entry in cells), rows)

    others, columns = {column.name.casefold(): column for column in register.columns if column is not names}, []
    for i, column in enumerate(table.columns):
        twin = others.get(column.name.casefold())
        if twin and not _agree(column, twin, entries[: len(table)]):  # As the cost of a job and that of a machine.
            others[column.name.casefold()], twin = dataclasses.replace(twin, name=f"{twin.name} in register"), None
            notes.append(f"The register's {column.name!r} differs from the log's, and is '{column.name} in register'.")
        elif twin:
            del others[column.name.casefold()]
        columns.append(filled(column, names if i == position else twin))
    table = dataclasses.replace(table, columns=columns, notes=(*table.notes, *notes))
    for column in others.values():
        table = table.beside(filled(None, column), LISTED)
    roles = {"system": table.reference(position)}
    for profile in (Profile(register, i, options) for i in range(len(register.columns))):
        for role, hint in _DATES.items():
            if (profile.named == role or profile.hinted(hint)) and profile.could_be_dates:
                roles.setdefault(role, table.reference(*table.find(profile.name)))
    if options.reading is not None:  # It may have been saved with no register.
        options = dataclasses.replace(options, columns={role: name for role, name in options.columns.items() if name})
    return table, options.plus(Options(columns=roles))


def _agree(logged: Column, listed: Column, entries: np.ndarray) -> bool:
    ours, theirs = (np.char.lower(found.words)[found.codes] for found in (labels(logged), labels(listed)))
    theirs = np.append(theirs, "")[entries]
    both = (ours != "") & (theirs != "")
    installed = hints.INSTALLED(logged.name) and holds_dates(listed)  # The two may write their dates differently.
    return installed or not both.any() or share((ours == theirs)[both]) > 0.5


def _link(table: Table, register: Table, options: Options) -> tuple[int, Column]:
    """The column of the log and that of the register that share the most names."""

    def words(column: Column) -> set[str]:
        return {word.casefold() for word in labels(column).words if word}

    given = options.column("system")
    positions = table.find(given) if given else range(len(table.columns))
    if given and len(positions) > 1:
        raise InputError("--assets needs one column that names the system. Join the parts of the name in both files.")
    own = {i: words(table.columns[i]) for i in positions if len(table.columns[i].distinct) <= 2 * len(register) + 2}
    shared = {(i, column): len(own[i] & words(column)) for column in register.columns for i in own}
    links = [(i, column) for (i, column), count in shared.items() if 2 * count >= len(own[i]) > 0]
    if not links:
        first = listed([f"{column.name!r} ({str(column.cell(0))[:20]})" for column in register.columns])
        raise InputError(f"No column of the register names most of the log's systems as the log does. It has {first}.")
    position, names = max(links, key=lambda link: (hints.SYSTEM(link[1].name), len(words(link[1])), shared[link]))
    if not register.has_header or names.name.casefold() in own[position] or names.name[-1].isdigit():
        raise InputError("The register needs a header, such as Asset, above the names of the systems.")
    found = labels(names)
    if twice := [word for word, count in zip(found.words, found.counts, strict=True) if word and count > 1]:
        raise InputError(f"The register lists {twice[0]!r} twice in {names.name!r}. Give each system one row.")
    return position, names
