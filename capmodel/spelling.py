"""When two spellings of a heading are the same name."""

import re
import unicodedata

_GAPS = re.compile(r"[\s_\u200b-]+")


def folded(name: str) -> str:
    """What is left of a name when case, spaces, hyphens and underscores do not count."""
    return _GAPS.sub("", unicodedata.normalize("NFKC", name).casefold()) or name.strip()
