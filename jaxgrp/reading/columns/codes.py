"""What the codes in an event column mean. Numeric codes conflict between tools, so only the layout can settle them."""

import numpy as np

from jaxgrp.reading.cells.labels import BLANK, key
from jaxgrp.reading.cells.meanings import LABELS, likely_meaning, usual_meaning
from jaxgrp.reading.columns.event import NO, YES, flag_codes, is_flag
from jaxgrp.reading.columns.flags import is_regular, is_settled, last_row_code, quiet_code, vote_of_comments
from jaxgrp.reading.evidence.groups import share
from jaxgrp.reading.evidence.profile import MOST_LABELS, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints
from jaxgrp.text import count_of


def is_vam(profile: Profile) -> bool:
    return profile.named == "type" and profile.is_coded and "-1" in profile.keys


def settle(survey: Survey) -> None:
    glossary, events = survey.roles.glossary, survey.taken("event")
    for profile in events:
        if profile in survey.taken("cost"):
            glossary.amounts.add(profile.position)
            continue
        if len(profile.labels.words) > 10 * MOST_LABELS:
            raise profile.column.problem(0, "it has too many different values to be the event column.")
        codes = glossary.codes[profile.position] = _codes(survey, profile)
        if len(events) > 1:  # A blank leaves the row to the other column.
            codes.setdefault(BLANK, "failure")
        used = [key for key in profile.keys if key in codes and not glossary.told(key)]
        if used:
            survey.roles.notes.append(f"{profile!r} was read with {', '.join(f'{k} as {codes[k]}' for k in used)}.")
    for profile in events:
        unknown = [i for i, word in enumerate(profile.labels.words) if not glossary.meaning(profile.position, word)]
        quiet = quiet_code(survey, profile)
        if unknown or quiet is not None:
            raise _question(survey, profile, list({*unknown, quiet} - {None}), quiet)  # type: ignore[arg-type]


def _codes(survey: Survey, profile: Profile) -> dict[str, str]:
    glossary, systems = survey.roles.glossary, survey.systems
    if is_vam(profile):
        return {key: "planned" for key in profile.keys if key.isdecimal()} | {"-1": "failure", "0": "end"}
    if profile.position in survey.table.marks.values():
        closing = survey.closes(systems, ~profile.rows_with(BLANK)) and len(systems) > 1
        return {BLANK: "failure"} | dict.fromkeys("+-*" if closing else "+", "end")
    periods = any(not systems.constant(entry.values) for entry in survey.taken("entry"))
    if by_name := glossary.codes.get(profile.position):
        ends = profile.rows_with(*(key for key, meaning in by_name.items() if meaning == "end"))
        # A system has one end, unless each row is a period of its own.
        possible = systems.count(ends).max() <= 1 or (periods and not survey.closes(systems, ~ends))
        return by_name if possible else {}
    unknown = [key for key in profile.keys if not glossary.meaning(profile.position, key)]
    if len(profile.keys) == 2 and len(unknown) == 1 and survey.rows_meaning("end").any():
        closing = survey.closes(systems, ~profile.rows_with(*unknown))
        return {unknown[0]: "failure"} if closing and unknown[0] in YES | NO else {}
    if any(glossary.told(word) for word in profile.labels.words):
        return {}
    if (found := last_row_code(survey, profile)) and is_settled(survey, found[1]) and found[0] in unknown:
        others = [key for key in unknown if key != found[0]]
        return {found[0]: "end"} | (dict.fromkeys(others, "failure") if len(profile.keys) == 2 else {})
    if not is_flag(profile) or profile.named == "type":
        return {}
    if profile.hinted(hints.MARKS_PLANNED) and not profile.hinted(hints.NEGATION):
        return flag_codes("planned", "failure")
    # 1 is a failure if some system has several, and none has several of 0.
    ones = profile.rows_with(*YES)
    several_ones, several_zeros = (systems.count(rows).max() > 1 for rows in (ones, ~ones))
    zeros_close = ones.all() or (not several_zeros and survey.closes(systems, ~ones))
    if profile.named == "event" and ((several_ones and zeros_close) or (periods and not survey.closes(systems, ones))):
        return flag_codes("failure", "end")
    return {}


def _question(survey: Survey, profile: Profile, unknown: list[int], quiet: int | None) -> Unclear:
    words, codes, counts = profile.labels.words, profile.labels.codes, profile.labels.counts
    unknown = sorted(unknown, key=lambda code: -counts[code])
    guesses = {code: "ignore" if code == quiet else _guess(survey, profile, code) for code in unknown}
    if "failure" not in guesses.values() and not survey.rows_meaning("failure").any():
        guesses[next((code for code in unknown if code != quiet), unknown[0])] = "failure"
    names = {code: words[code] if words[code] and words[code].isprintable() else key(words[code]) for code in unknown}
    width = max(len(name[:40]) for name in names.values())
    details = [
        f"{names[code][:40]:<{width}}  {count_of(counts[code], 'row'):>10}, first in row "
        f"{profile.column.rows[np.argmax(codes == code)]}: probably {guesses[code]}"
        for code in unknown
    ]
    if quiet is not None:
        details.append(f"{names[quiet][:40]} fills a row for each day or period, as no failure or service does.")
    why = "it is unclear what these values mean" if survey.options.reading is None else "these values are new"
    return Unclear(
        f"{profile.column.place(int(np.argmax(np.isin(codes, unknown))))}: {why}. "
        f"Give each a --label of {', '.join(LABELS[:-1])} or {LABELS[-1]}.",
        Options(labels={names[code]: guesses[code] for code in unknown}),
        *([survey.answer(event="none")] if "event" not in survey.options.columns else []),
        details=details,
    )


def _guess(survey: Survey, profile: Profile, code: int) -> str:
    word, rows, systems = profile.labels.words[code], profile.labels.codes == code, survey.systems
    last_only = survey.closes(systems, rows) and not survey.closes(systems, ~rows)
    if meaning := usual_meaning(word):  # It is new to a saved reading.
        return meaning
    if key(word) in hints.SAP_CODES and profile.is_tags:
        return vote_of_comments(survey, profile, rows) or hints.SAP_CODES[key(word)]
    # In codes such as PM01 and PM02 the letters say nothing, unless other codes have other letters.
    stems = {other.rstrip("0123456789") for other in profile.labels.words if other[-1:].isdigit()}
    if (meaning := likely_meaning(word)) and not (len(stems) == 1 and share(_numbered(profile)) > 0.9):
        return meaning if meaning != "end" or last_only or not systems.has_repeats else "failure"
    if last_only and 2 * rows.sum() >= len(systems) and (len(systems) > 1 or len(profile.keys) == 2):
        return "end"
    if is_flag(profile):
        marks_end = profile.hinted(hints.MARKS_END) or profile.named == "censored"
        if (key(word) in YES) != marks_end or survey.closes(systems, ~rows) != survey.closes(systems, rows):
            return "failure"
        lifetimes = not survey.dated and survey.roles.clock != "gap" and (len(systems) == 1 or not systems.has_repeats)
        if (lifetimes and word) or survey.taken("entry") or not systems.has_repeats:
            return "end"
        return "planned" if marks_end or is_regular(survey, rows) else "ignore"
    if word == "-1":
        return "failure"
    return vote_of_comments(survey, profile, rows) or ("planned" if is_regular(survey, rows) else "failure")


def _numbered(profile: Profile) -> np.ndarray:
    return np.array([word[-1:].isdigit() for word in profile.labels.words])[profile.labels.codes]
