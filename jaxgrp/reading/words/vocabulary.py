"""The words whose meaning is certain, for columns, events and units. `hints.py` has those that only suggest one."""

import functools
import re
import unicodedata

ROLES = (
    "gap",
    "time",
    "date",
    "system",
    "event",
    "type",
    "count",
    "in_service",
    "entry",
    "exit",
    "finished",
    "cost",
    "mode",
    "meter",
    "order",
)
CLOCKS = ("gap", "time", "date", "amount")
"""Roles that can give a row its time. An `amount`, such as `hours`, may hold gaps or cumulative times."""


def _table(groups: dict[str, str]) -> dict[str, str]:
    return {word.strip(): meaning for meaning, words in groups.items() for word in words.split(",")}


UNITS = _table(
    {
        "seconds": "seconds, second, sec, secs, s",
        "minutes": "minutes, minute, min, mins",
        "hours": "hours, hour, hrs, hr, h",
        "days": "days, day, d",
        "weeks": "weeks, week",
        "months": "months, month",
        "years": "years, year, yrs, yr",
        "km": "km, kilometres, kilometers",
        "miles": "miles, mi",
        "cycles": "cycles",
    }
)
_COLUMNS = _table(
    {
        "gap": "gap, gaps, tbf, tbi, tbe, interval, intervals, interarrival, inter arrival, interarrival time, "
        "inter arrival time, interarrival times, time between failures, times between failures, "
        "time between failure, "
        "time between events, time between interventions, "
        "time since last failure, between failures, since last failure",
        "time": "time, times, t, cumulative, cumulative time, cumulative times, cum time, cum, total time, age, "
        "system age, event time, failure time, failure times, "
        "odometer, meter, hour meter, meter reading",
        "amount": "x, ttf, time to failure, operating, operating time, running time, run time, runtime, uptime, "
        "mileage",
        "date": "date, dates, datetime, date time, timestamp, time stamp, failure date, event date, date of failure, "
        "failed at, failed on, when",
        "system": "system, systems, asset, unit, engine, machine, equipment, item, device, vehicle, truck, pump, "
        "serial, tag, i",
        "id": "id",
        "event": "event, events, event type, status, state, outcome, action, censor, cens",
        "censored": "censored, is censored, suspended, suspension, c",
        "failed": "failed, failure, is failure",
        "type": "type, types, intervention, intervention type, maintenance type, repair type, failure type",
        "count": "count, n, quantity, qty, frequency, freq",
        "in_service": "in service, in service date, installed, install date, installation date, commissioned, "
        "commissioning date",
        "entry": "entry, tl, entry time, entry age, entry date",
        "exit": "exit, tr, exit time, exit age, exit date",
        "finished": "finished",
    }
)
EVENT_WORDS = _table(
    {
        "failure": "failure, failures, failed, fail, f, fault, breakdown, repair, repaired, replacement, replaced, "
        "corrective, corrective maintenance, cm, unplanned, unscheduled",
        "planned": "planned, pm, preventive, preventative, preventive maintenance, planned maintenance, scheduled, "
        "scheduled maintenance, service, overhaul",
        "end": "end, ended, end of observation, censored, censoring, right censored, suspension, suspended, s, "
        "running, still running, retired",
        "start": "start, started, start of observation, entry",
        "new": "new",
        "installed": "installed, install, installation, commissioned, commissioning",
    }
)
FLAGS = _table({"1": "1, true, yes, y", "0": "0, false, no, n"})
TOTALS = ("total", "totals", "grand total", "subtotal", "sum", "average", "mean")
_BRACKETS = re.compile(r"[(\[{]([^)\]}]*)[)\]}]")
_SYSTEM_SUFFIX = re.compile(r" ?(id|no|nr|number|name)$")


def tidy(text: str) -> str:
    """Without stray spaces and invisible marks."""
    return " ".join(unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\ufeff", "").split())


def plain(text: str) -> str:
    """Lower-case words, whatever joined them."""
    return " ".join(re.findall(r"[^\W_]+", tidy(text).casefold()))


def spaced(text: str) -> str:
    """`plain`, also parting words that only a capital divides."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))


@functools.lru_cache(maxsize=4096)
def understand(header: str) -> tuple[str | None, str | None]:
    """The role that a column's name suggests, and the unit that it states."""
    bracketed = _BRACKETS.search(header[:200])
    unit = tidy(bracketed[1]) if bracketed else ""
    unit, name = UNITS.get(unit.casefold(), unit), _BRACKETS.sub(" ", header[:200])
    for words in (plain(name), spaced(name)):
        if role := _COLUMNS.get(words):
            return role, unit or None
        if _COLUMNS.get(stem := _SYSTEM_SUFFIX.sub("", words)) == "system" and stem != "i":
            return "system", None
        if len(units := [word for word in words.split() if word in UNITS]) == 1 and len(words) > 1:
            rest = " ".join(word for word in words.split() if word not in (units[0], "in"))
            if (role := _COLUMNS.get(rest) if rest else "amount") in CLOCKS:
                return role, UNITS[units[0]]
    return None, unit or None
