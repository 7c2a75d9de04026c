"""Rows that overlapping exports repeat."""

import numpy as np

from jaxgrp.reading.cells.labels import labels, missing
from jaxgrp.reading.evidence.groups import Groups, share
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.table import Table
from jaxgrp.text import count_of


def repeated(table: Table, roles: Roles, systems: Groups, times: np.ndarray) -> np.ndarray:
    """Copies of a row, and an order's rows in all but the latest file that has it.

    With no order numbers, like rows in one file are left to the treatment of ties.
    """
    found = np.zeros(len(table), bool)
    orders = [table.columns[position] for position in roles.columns.get("order", ())]
    if not (table.parts or orders) or any(len(column.distinct) == len(table) for column in orders):
        return found
    own = [column for position, column in enumerate(table.columns) if position not in table.aside]
    copies = Groups.of(systems.codes, *(column.codes for column in own))
    numbered = ~missing(orders[0]) if orders else found
    part = Groups.of(np.searchsorted(list(table.parts), table.rows))
    recency = np.argsort(np.argsort(part.most(times), kind="stable"))[part.codes].astype(float)
    found = numbered & ~Groups.of(copies.codes, part.codes).last_in_file
    if orders or roles.clock != "gap":  # Equal gaps are a coincidence.
        found |= recency < copies.most(recency)[copies.codes]
    if orders:
        order = Groups.of(labels(orders[0]).codes, systems.codes)
        older = numbered & (recency < order.most(recency)[order.codes])
        # Numbers that start again in each file come back on other dates.
        same_time = order.most(times)[order.codes] == order.least(times)[order.codes]
        number = Groups(labels(orders[0]).codes)
        reused = np.sum(recency < number.most(recency)[number.codes]) > 0.8 * part.sizes.min()
        found |= older & (same_time | (share(same_time[older]) > 0.5) | (not reused))
    if found.any():
        roles.notes.append(f"Left out as repeats of orders that are listed again: {count_of(int(found.sum()), 'row')}.")
    return found
