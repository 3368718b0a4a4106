"""Finding a table or a column by the name that a user gave, and offering the nearest when there is none."""

from collections.abc import Callable, Iterable, Sequence
from difflib import SequenceMatcher

from perr.cohort.names import letters_of
from perr.errors import MAX_NAME_LENGTH, InvalidInputError, printable, refusal

_OFFERED, _LISTED_IN_FULL = 5, 30
_CLOSE = 0.6
_SPELLINGS: tuple[Callable[[str], str], ...] = (str.strip, lambda name: name.strip().casefold(), letters_of)


def find_name(name: str, known: Sequence[str]) -> list[int]:
    """The positions that spell it exactly, else in any letter case, else with any spacing and punctuation."""
    for spelling in _SPELLINGS:
        if (wanted := spelling(name)) and (found := [k for k, each in enumerate(known) if spelling(each) == wanted]):
            return found
    return []


def nearest(name: str, known: Iterable[str]) -> list[str]:
    """Those that are close to it, whole or in one of their words, the closest first."""
    matcher = SequenceMatcher(b=name.casefold()[:MAX_NAME_LENGTH], autojunk=False)

    def closeness(other: str) -> float:
        other = other.casefold()[:MAX_NAME_LENGTH]
        best = 0.0
        for piece in {other, *other.replace("_", " ").replace("/", " ").replace(".", " ").split()}:
            matcher.set_seq1(piece)
            if matcher.real_quick_ratio() >= _CLOSE and matcher.quick_ratio() >= _CLOSE:
                best = max(best, matcher.ratio() * (1 if piece == other else 0.95))
        return best

    scores = {other: closeness(other) for other in known if other}
    return sorted((other for other in scores if scores[other] >= _CLOSE), key=lambda other: -scores[other])[:_OFFERED]


def quoted(names: Iterable[object]) -> str:
    return ", ".join(f"`{printable(str(name))}`" for name in names)


def offer(name: str, known: Sequence[str], things: str) -> str:
    if close := nearest(name, known):
        return f"the nearest {'is' if len(close) == 1 else 'are'} {quoted(close)}"
    known = [each for each in known if each]
    if not known:
        return f"there are no {things} at all"
    more = " and more" if len(known) > _LISTED_IN_FULL else ""
    return f"the {things} are {quoted(known[:_LISTED_IN_FULL])}{more}"


def one_of(found: Sequence[int], name: str, known: Sequence[str], *, path: str, thing: str, within: str = "") -> int:
    """The one position that was `found`, or a refusal at the extract's `path`."""
    if len(found) == 1:
        return found[0]
    if found:
        rivals = quoted(known[k] for k in found[:_OFFERED])
        raise refusal(path, f"{quoted([name])} could be any of the {thing}s {rivals}{within}; name one in full")
    raise refusal(path, f"there is no {thing} {quoted([name])}{within}; {offer(name, known, thing + 's')}")


def raise_together(errors: Sequence[InvalidInputError]) -> None:
    if errors:
        raise InvalidInputError([each for error in errors for each in error.problems], sum(e.total for e in errors))
