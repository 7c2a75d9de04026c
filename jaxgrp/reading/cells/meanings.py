"""What a word or code in an event column means."""

from collections.abc import Mapping
from typing import Any

from jaxgrp.errors import require_choice
from jaxgrp.history.log.events import EVENTS
from jaxgrp.reading.cells.labels import as_text, key
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import EVENT_WORDS

LABELS = (*EVENTS, "ignore")
MEANINGS = (*LABELS, "installed")
"""`installed` is `new`, except that as a system's first row it always gives the system's origin."""
IGNORE, INSTALLED = MEANINGS.index("ignore"), MEANINGS.index("installed")


def usual_meaning(word: str) -> str | None:
    """Of a word that leaves no doubt, or of a short label built round one, such as "Preventive 500 h"."""
    if meaning := EVENT_WORDS.get(key(word)):
        return meaning
    sure = [meaning for meaning, hint in hints.SURE_MEANINGS.items() if hint(word)]
    doubtful = hints.NEGATION(word) or hints.CANCELLED(word) or len(word.split()) > 4
    return sure[0] if len(sure) == 1 and not doubtful and likely_meaning(word) in (sure[0], None) else None


def likely_meaning(text: str) -> str | None:
    if hints.CANCELLED(text) and len(text.split()) < 3:
        return "ignore"
    return next((meaning for meaning, hint in hints.LIKELY_MEANINGS.items() if hint(text)), None)


class Glossary:
    """The user's labels come first, then the codes that the layout has settled, then the usual words."""

    def __init__(self, labels: Mapping[Any, str], usual_words: bool = True) -> None:
        for meaning in labels.values():
            require_choice("event", meaning, MEANINGS)
        self.usual_words = usual_words
        self._exact = {as_text(word).casefold(): meaning for word, meaning in labels.items()}
        self._loose = {key(word): meaning for word, meaning in labels.items()}
        self.codes: dict[int, dict[str, str]] = {}
        """For the position of a column, the meaning of each of its codes."""
        self.amounts: set[int] = set()
        """Columns of costs, in which any value with no label is a failure."""

    def told(self, word: str) -> str | None:
        return self._exact.get(word.casefold()) or self._loose.get(key(word))

    def meaning(self, position: int, word: str) -> str | None:
        usual = "failure" if position in self.amounts else usual_meaning(word) if self.usual_words else None
        return self.told(word) or self.codes.get(position, {}).get(key(word)) or usual
