"""STC-S, the footprints that archives give in `s_region`, turned into DS9's words."""

import re

from pcpjax._errors import InputError

_FRAMES = {"icrs": "icrs", "fk5": "fk5", "j2000": "fk5", "fk4": "fk4", "b1950": "fk4"}
_FRAMES |= {"galactic": "galactic", "galactic_ii": "galactic", "ecliptic": "ecliptic"}
_FRAMES |= {"unknownframe": "icrs", "other": "icrs"}
_IGNORED = {"union", "intersection", "spherical2", "unknownrefpos", "unit", "deg"}
_IGNORED |= {"geocenter", "barycenter", "topocenter", "heliocenter"}
_COUNTS = {"circle": 3, "box": 4}
_START = re.compile(
    rf"(?i)[\s\"']*(union|intersection|(polygon|circle|box)[\s('\"]+({'|'.join(_FRAMES)})\b)"
)


def is_stcs(text: str) -> bool:
    """Return whether a text is STC-S. With no frame, STC-S is DS9's syntax too."""
    return bool(_START.match(re.sub(r"(?m)^\s*#.*", "", text)))


def as_ds9(text: str) -> str:
    shapes: list[tuple[str, list[str]]] = []  # each one's line, and its numbers
    frames, frame, sign = [], "icrs", ""
    words = re.findall(r"[^\s(){},;'\"]+", re.sub(r"(?m)^\s*#.*", "", text).lower())
    for word in words:
        if word in ("polygon", *_COUNTS):
            shapes.append((sign + word, []))
            frames.append(frame)
            sign = ""
        elif word in _FRAMES:
            frame = _FRAMES[word]
            if shapes and not shapes[-1][1]:
                frames[-1] = frame
        elif word == "not" and not sign:
            sign = "-"
        elif shapes and not sign and re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", word):
            shapes[-1][1].append(word)
        elif word not in _IGNORED or sign:
            raise InputError(
                f"'{word[:40]}' cannot be read in this place of an STC-S footprint. Give polygons, "
                "circles and boxes in degrees, or a union of them."
            )
    if "intersection" in words and sum(not name.startswith("-") for name, _ in shapes) > 1:
        raise InputError("an STC-S intersection is read only of one shape and its NOT holes.")
    for name, numbers in shapes:
        if len(numbers) != _COUNTS.get(name.lstrip("-"), max(len(numbers) // 2 * 2, 6)):
            raise InputError(f"an STC-S {name.lstrip('-')} cannot have {len(numbers)} numbers.")
    return "\n".join(
        f"{frame};{name}({','.join(numbers)})"
        for frame, (name, numbers) in zip(frames, shapes, strict=True)
    )
