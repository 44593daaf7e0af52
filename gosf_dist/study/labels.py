"""What the labels of an outcome mean."""

import re

from gosf_dist.io.ids import plain_name

EVENT_WORDS = {"1", "true", "yes", "y", "event", "dead", "death", "died", "deceased", "1deceased", "relapse"}
CENSORED_WORDS = {"0", "false", "no", "n", "censored", "censor", "alive", "living", "0living", "noevent"}
CASE_WORDS = EVENT_WORDS | {"case", "positive", "affected", "disease", "tumor", "tumour", "cancer", "treated"}
CONTROL_WORDS = CENSORED_WORDS | set("control ctrl negative unaffected healthy normal untreated".split())


def code_of(label: str) -> str:
    """The 1 of cBioPortal's "1:Recurred/Progressed". Any other label is its own code."""
    prefix = re.match(r"([01]) *: *[^\W\d]", label)
    return prefix[1] if prefix else label


def event_meaning(label: str) -> bool | None:
    """Whether the label stands for an event or for a censored time, if it tells."""
    word = label if label.startswith("-") else plain_name(code_of(label))
    return word in EVENT_WORDS if word in EVENT_WORDS | CENSORED_WORDS else None


def words_of(name: object) -> str:
    """In lower case and with spaces between, however they were joined: "os time" for OS.time or osTime."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)))).casefold()
