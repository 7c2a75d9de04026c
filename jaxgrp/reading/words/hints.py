"""Words that suggest a meaning. A hint never decides alone: the column's values have to bear it out."""

import functools
import re
import unicodedata

from jaxgrp.reading.words.vocabulary import spaced

_JOINTS = re.compile(r"(?<=\D)(?=\d)|(?<=\d)(?=\D)|(?<=[A-Z])(?=[A-Z][a-z]{2})")


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> str:
    """Also parts PM01 and PMType, and drops accents."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return spaced(_JOINTS.sub(" ", bare))


class Hint:
    """Whole words. A `*` stands for any letters."""

    def __init__(self, words: str) -> None:
        self._choices = words.split(",")

    @functools.cached_property
    def _pattern(self) -> re.Pattern[str]:
        choices = (re.escape(word.strip()).replace(r"\*", r"\w*") for word in self._choices)
        return re.compile(rf"\b(?:{'|'.join(choices)})\b")

    def __call__(self, text: str) -> bool:
        return bool(self._pattern.search(_words(text[:200])))


# In the names of columns.
FREE_TEXT = Hint("desc*, comment*, note, notes, remark*, text, detail*, narrative, summary, title, memo")
ORDER = Hint("order, wo, wonum, workorder, notification, ticket, job, request, invoice, ref, reference, case, po")
COST = Hint("*cost*, price*, spend, expense*, charge*, usd, eur, gbp, amount")
DURATION = Hint(
    "labo*, down, downtime, dur, duration, repair, ttr, mttr, man, manhours, wrench, outage, delay, wait*, lead, "
    "travel, effort, spent, lost, worked, estimated, response"
)
TIME = Hint(
    "time*, hour*, hrs, hr, days, age, km, mile*, cycles, odo*, meter, smr, smu, tbf, ttf, gap*, elapsed, stop, "
    "tstop, months, years, weeks, distance"
)
METER = Hint("odo*, *meter, mileage, miles, km, smu, smr, reading")
PARTS = Hint(
    "seal*, bearing*, belt*, hose*, cable*, tyre*, tire*, filter*, gasket*, brake*, batter*, coupling*, fuse*, "
    "impeller*, shaft*, sensor*, gear*, spindle*, burner*, nozzle*"
)
SINCE = Hint("between, since, cum*, observ*")
DATE = Hint("date*, datum, dt, timestamp, fecha")
SYSTEM = Hint(
    "system*, sys, asset*, unit, engine, machine, equip*, eqp*, device, vehicle, truck, pump, serial, tag, aircraft, "
    "tail, plane, turbine, motor, compressor, bus, loco*, train, ship, vessel, floc, functional loc*, subject, "
    "patient, robot, crane, transformer, generator, car, tram, van, lift, elevator, escalator, boiler, chiller"
)
CATEGORY = Hint(
    "type, class, category, group, model, make, manufacturer, status, state, code, mode, cause, reason, part, "
    "component, subsystem, fault, failure, problem, symptom, action, technician, tech, by, crew, team, shift, "
    "operator, mechanic, engineer, assigned, supervisor, vendor, supplier, contractor, dept, department, trade, craft, "
    "center, centre, priority, severity, critical*, year, month, week, weekday, quarter, season, period, phase, "
    "weather, warranty"
)
MOBILE = Hint("vehicle, truck, bus, tram, van, car, train, loco*, aircraft, ship, vessel")
PLACE = Hint("site, plant, location, farm, station, line, depot, area, factory, mill, platform, building")
OF_THE_JOB = Hint("priority, severity, shift, technician, crew")
MEASURE = Hint(
    "load, rated, rating, power, capacity, size, weight, height, speed, rpm, temp*, pressure, volt*, kw, mw, flow, "
    "year, interval, frequency, warranty, next, due, lease, contract, expir*, target, limit, design, mtbf, budget"
)
EVENT = Hint("event*, status, type, kind, class, category, activity, work, job, maint*, intervention")
WORK = Hint("work, wo, order, job, activity, task, maint*, mtce, pm, notif*, activ*, event, record")
ACTIVITY = Hint("activity, worktype")
KIND = Hint("type, typ, kind, class, category")
STATUS = Hint("status, state, stat, stage")
MODE = Hint("mode")
MODE_LIKE = Hint("cause, failure code, fault code, problem code, failure class, damage, component")
COUNT = Hint("count*, failures, faults, events, breakdowns, incidents, defects, repairs, number of, no of, num of")
QUANTITY = Hint("qty, quantity")
OPENING = Hint("start*, tstart, begin*, entry, enter*, from, since")
CLOSING = Hint("end*, stop, tstop, exit, until, to, last, final, current, total")
WATCHING = Hint("observ*, monitor*, record*, trunc*, censor*, follow*, study, window")
RETIRED = Hint("retire*, decommission*, scrapped, removed, removal, sold, disposed, out of service, last seen")
INSTALLED = Hint("install*, commission*, in service, inservice, into service, first use*, startup, start up")
OVERHAULED = Hint("overhaul*, servic*, insp*, maint*, calibrat*")
FINISHED = Hint("finish*, actfinish, end*, complet*, clos*, restor*, repaired, resolved, return*, fixed, back, up")
OCCURRED = Hint("fail*, malfunct*, breakdown, fault, occur*, incident, event, down")
REPORTED = Hint("report*, start*, actstart, open*, creat*, rais*, begin*, request*")
INTENDED = Hint(
    "sched*, plan*, target, due, next, modified, edited, updated, changed, export*, print*, estimat*, expect*"
)

# In the names of flags.
MARKS_FAILURE = Hint("fail*, trip*, breakdown, broke*, fault, unplanned, unscheduled, corrective, event, status, delta")
MARKS_PLANNED = Hint("planned, scheduled, prevent*, pm")
MARKS_END = Hint("cens*, suspen*, retire*, end, ended, last, final")

# In the values of a column. The first hint that fits gives the likeliest meaning.
SURE_MEANINGS = {
    "failure": Hint("corrective, breakdown, unplanned, unscheduled"),
    "planned": Hint("preventive, preventative"),
}
BRAND_NEW = Hint("new, install*, commission*, deliver*, start*, neu, neuf, nuevo, novo")
NEGATION = Hint("no, not, non, without")
LIKELY_MEANINGS = {
    "ignore": Hint(
        "insp*, check*, survey, audit, patrol, round, rounds, route, test*, pdm, predictive, cbm, no fault, "
        "non repair, clean*, wash*, changeover, setup, set up, no operator, no material, shortage"
    ),
    "failure": Hint(
        "cm, em, emer*, corr*, unplan*, unsched*, un planned, non planned, break*, bd, fail*, fault*, "
        "repair*, investigat*, reactive, ausfall, storung, instandsetzung, panne, falha, falla, averia, curati*"
    ),
    "planned": Hint(
        "pm, ppm, prev*, plan*, sched*, overhaul*, oh, lub*, routine, annual, periodic, service, revision, "
        "maintenance, maint, statutory, programad*, programm*, manutenc*, mantenimiento, geplant*, wartung, entretien"
    ),
    "new": Hint("repl, new, renew*, install*, swap*, exchange*"),
    "end": Hint("end*, cens*, susp*, retire*, decommission*, scrap*, sold, survived, alive, in service, working"),
    "start": Hint("start*, begin*"),
}
SAP_CODES = {"pm01": "failure", "pm02": "planned", "pm03": "planned", "m1": "planned", "m2": "failure"}
TOTAL = Hint("total, totals, subtotal, sum, summe, gesamt*, mtbf")
CANCELLED = Hint("can, canc*, cncl, void*, reject*, duplicate*, dup, deleted, withdrawn, dlfl")
PENDING = Hint("open, wappr, appr, approved, pending, backlog, wsch, deferred, request*, draft, not started, to do")
AHEAD = Hint("sched*, planned, due, new")
DONE = Hint("close*, clsd, comp, complete*, done, finished, teco, resolved, inprg, in progress")
