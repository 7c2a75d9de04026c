"""Which column says what each row is: a failure, planned work, an edge of observation, or nothing."""

import numpy as np

from jaxgrp.reading.cells.labels import BLANK
from jaxgrp.reading.cells.meanings import likely_meaning, usual_meaning
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import FLAGS

NO = {BLANK, *(word for word, flag in FLAGS.items() if flag == "0")}
YES = {"x", *(word for word, flag in FLAGS.items() if flag == "1")}
_EVENT_NAMES = ("event", "censored", "failed")
# Alone, these are as likely to be a size, a department or a condition.
_AMBIGUOUS = {"s", "f", "service", "running", "new", "start", "started", "entry", "install", "installation", "cm"}


def is_flag(profile: Profile) -> bool:
    return profile.is_coded and set(profile.keys) <= YES | NO


def flag_codes(yes: str, no: str) -> dict[str, str]:
    return dict.fromkeys(YES, yes) | dict.fromkeys(NO, no)


def _meanings(survey: Survey, profile: Profile) -> set[str | None]:
    return {survey.roles.glossary.meaning(profile.position, word) for word in profile.labels.words if word}


def _richness(survey: Survey, profile: Profile) -> tuple[bool, ...]:
    meanings = _meanings(survey, profile)
    told = any(survey.roles.glossary.told(word) for word in profile.labels.words if word)
    named = profile.named in _EVENT_NAMES
    return (told and named, named and bool(meanings - {None}), told, bool(meanings - {None, "failure"}), named)


def _tells_events(survey: Survey, profile: Profile) -> bool:
    """Whether it holds words that would make some row other than a failure."""
    if not profile.is_coded or profile.kind is not Kind.TEXT or profile.is_workflow:
        return False
    meanings, words = _meanings(survey, profile), profile.labels.words
    if profile.is_free_text:
        # A description that keeps repeating "Preventive maintenance" is a label.
        repeated = (word for word, count in zip(words, profile.labels.counts, strict=True) if count > 1)
        return meanings == {"end"} or any(hints.SURE_MEANINGS["planned"](w) and usual_meaning(w) for w in repeated)
    others = [word for word in words if (usual_meaning(word) or "failure") != "failure"]
    if not profile.hinted(hints.MODE, hints.MODE_LIKE, hints.SYSTEM):
        likely = {word: likely_meaning(word) for word in words}
        if profile.hinted(hints.EVENT) or "failure" in likely.values():
            others += [word for word in words if likely[word] in ("planned", "ignore")]
        # If the commonest value is a bare word for a failure, the rest are something else.
        commonest = words[int(np.argmax(profile.labels.counts))]
        if likely[commonest] == "failure" and commonest.isalpha() and profile.named != "type":
            others += [word for word in words if likely[word] != "failure" and usual_meaning(word) != "failure"]
    return bool(others) and ("failure" in meanings or any(word.casefold() not in _AMBIGUOUS for word in others))


def by_words(survey: Survey) -> None:
    """Take the column whose name or words make it the event column. Flags and codes come later."""
    if survey.is_open("event"):
        _choose_worded(survey)
    for profile in survey.taken("event"):
        if profile.named == "censored" and is_flag(profile):  # Also SurPyval's `c`.
            survey.roles.glossary.codes[profile.position] = flag_codes("end", "failure")
        elif profile.named == "failed" and is_flag(profile):
            survey.roles.glossary.codes[profile.position] = flag_codes("failure", "end")


def _choose_worded(survey: Survey) -> None:
    def is_named(profile: Profile) -> bool:
        if profile.named == "type":
            return profile.is_coded and ("-1" in profile.keys or set(profile.keys) == {"0", "1"})
        if profile.named in ("censored", "failed"):
            return profile.is_coded and (is_flag(profile) or bool(_meanings(survey, profile) - {None}) or "c" in names)
        if profile.named != "event" or not profile.is_coded or profile.is_workflow:
            return False
        return not (profile.kind is Kind.NUMBER and survey.systems.counts_rows(profile.values))

    def is_labelled(profile: Profile) -> bool:
        return profile.is_coded and any(survey.roles.glossary.told(word) for word in profile.labels.words if word)

    spare = survey.spare()
    names = {p.name.casefold() for p in spare if p.is_coded and {"0", "1"} & set(p.keys) and len(p.keys) < 5}
    found = [p for p in spare if is_named(p) or _tells_events(survey, p)]
    found += [p for p in spare if p not in found and is_labelled(p) and (p.named == "event" or p.kind is Kind.TEXT)]
    found += [p for p in spare if not found and p.is_coded and _meanings(survey, p) == {"failure"} and p.filled.all()]
    found = [p for p in found if not _is_thesis_layout(survey, p)]
    found.sort(key=lambda profile: _richness(survey, profile), reverse=True)
    if not found:
        return
    best, meanings = found[0], _meanings(survey, found[0])
    for other in found[1:]:
        _weigh_second(survey, best, other)
    if is_named(best) or is_labelled(best):
        why = "its name says so" if is_named(best) else "it holds the values that have labels"
    elif (
        best.name.casefold() in ("type", "intervention") and not meanings & {"end", "start"} and meanings - {"failure"}
    ):
        raise Unclear(
            f"{best!r} marks planned work. Was it planned, or is every row a random event of some type?",
            survey.answer(event=best),
            survey.answer(type=best),
        )
    elif (
        None not in meanings
        or (best.hinted(hints.EVENT) and "failure" in meanings)
        or meanings >= {"failure", "planned"}
    ):
        why = "it holds words for events"
    else:
        words = ", ".join(word[:30] for word in best.labels.words if likely_meaning(word) or usual_meaning(word))
        raise Unclear(
            f"{best!r} holds words for events ({words[:120]}). Does it say what each row is? If not, all are failures.",
            survey.answer(event=best),
            survey.answer(event="none"),
        )
    survey.take("event", best, why=why)


def _is_thesis_layout(survey: Survey, profile: Profile) -> bool:
    """Ferreira's tables of gaps have a `type`, and take even PM as random: it came at no regular interval."""
    gaps = [p for p in survey.profiles if p.named == "gap" and p.kind is Kind.NUMBER]
    if profile.name.casefold() != "type" or len(survey.profiles) != 2 or not gaps or survey.options.labels:
        return False
    if not _meanings(survey, profile) <= {"failure", "planned"}:
        return False
    planned = np.array([usual_meaning(word) == "planned" for word in profile.labels.words])[profile.labels.codes]
    since_planned, since_any = np.diff(np.nancumsum(gaps[0].values)[planned]), gaps[0].values[planned]
    return planned.sum() >= 10 and all(np.std(waits) > 0.6 * np.mean(waits) for waits in (since_planned, since_any))


def _weigh_second(survey: Survey, best: Profile, other: Profile) -> None:
    """A second column matters if it marks rows that the first would take for failures."""

    def marks(profile: Profile) -> np.ndarray:
        known = [survey.roles.glossary.meaning(profile.position, word) for word in profile.labels.words]
        return np.array([meaning not in (None, "failure") for meaning in known])[profile.labels.codes]

    if other.name.casefold() == "type" and best.named == "event" and "failure" in best.keys:
        return  # As `to_frame` writes it: the event is stated, and the type is only a label.
    if is_flag(other) and other.named in ("censored", "failed"):
        flagged = other.rows_with(*(YES if other.named == "censored" else NO))
    else:
        flagged = marks(other)
    if np.any(flagged & ~marks(best)):
        both, alone = survey.answer(event=[best, other]), [survey.answer(event=p) for p in (best, other)]
        raise Unclear(f"Both {best!r} and {other!r} say what the rows are. Use both, or only one?", both, *alone)
