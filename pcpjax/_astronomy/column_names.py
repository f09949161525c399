"""A column's name taken apart: its prefix, band, method, kind of measurement, system and unit."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from pcpjax._astronomy import conventions
from pcpjax._astronomy.bands import SPELLINGS, WAVELENGTHS
from pcpjax._astronomy.conventions import (
    DEREDDENED_WORDS,
    ERROR_WORDS,
    FLUX_WORDS,
    INSTRUMENTS,
    MAGNITUDE_WORDS,
    METHODS,
    POINT_METHODS,
    SURVEYS,
    SYSTEM_WORDS,
    UNIT_WORDS,
    Survey,
)
from pcpjax._astronomy.usual_columns import SKY_PAIRS

_SURVEY_WORDS = {word for survey in SURVEYS for word in survey.words.split()} | {*INSTRUMENTS}
_KINDS = {*MAGNITUDE_WORDS, *FLUX_WORDS, *SYSTEM_WORDS, *UNIT_WORDS, "m"}
_VOCABULARY = {*_KINDS, *_SURVEY_WORDS, *METHODS, *ERROR_WORDS, *DEREDDENED_WORDS} - {"", "0"}
_ALONE = ("st", "jy")  # or 'hst' and 'ujy' would hold a band
_WORD = "|".join(
    rf"(?<![a-z]){word}(?![a-z]|\d{{3}})" if len(word) == 1 or word in _ALONE else word
    for word in sorted(_VOCABULARY, key=lambda word: (-len(word), word))
)
_BAND = "|".join(sorted(SPELLINGS, key=len, reverse=True))
_NAME = re.compile(
    rf"((?:{_WORD}|[\W_\d])*?)({_BAND})(?:[-_ ]({_BAND})(?![a-z]))??((?:{_WORD}|[\W_\d])*)",
    re.IGNORECASE,
)
_BANDLESS = re.compile(rf"(?:{_WORD}|[\W_\d])*", re.IGNORECASE)
_TABLE = r"([a-z0-9]+[._])?"  # a prefix, from a join in SQL
_NO_TABLE = r"e_.*|.*(err|sig|unc|deg|rad|hms|dms|hours?|pm|2000|1950).*"
_RA_NAMES = tuple(f"{ra}_" for ra, _ in SKY_PAIRS)
_LONGEST = 60


class Measurement(NamedTuple):
    """What a column's name says of it.

    Attributes:
        band: Blank if the name has none, as in `psf_flux`.
        less: The band that is subtracted, if the column is a colour.
        words: The rest of the name but for the mark of an error, such as {"auto", "mag"}.
        strange: Those of the words that no survey is known to use, such as a table's prefix.
        origin: Those that say who measured it: an instrument, or a cross-match's suffix.
        survey: The survey that this very column is from, if its name tells.
    """

    name: str
    band: str
    less: str | None
    is_error: bool
    words: frozenset[str]
    strange: frozenset[str]
    origin: frozenset[str]
    survey: Survey | None

    @property
    def is_magnitude(self) -> bool:
        """HSC's `psfflux_mag` is one."""
        return not self.words.isdisjoint(MAGNITUDE_WORDS)

    @property
    def is_flux(self) -> bool:
        return not self.is_magnitude and not self.words.isdisjoint([*FLUX_WORDS, *UNIT_WORDS])

    @property
    def is_plain(self) -> bool:
        """A bare letter may as well be a redshift, a radius or a velocity."""
        says = self.is_magnitude or "flux" in self.words or "dered" in self.words
        return len(self.band) == 1 and not says

    @property
    def is_dereddened(self) -> bool:
        counts = {"0"} if self.method.startswith("ap") else set()  # the first aperture
        is_always = self.survey and re.fullmatch(self.survey.dereddened, plain(self.name))
        return bool(is_always) or not (self.words - counts).isdisjoint(DEREDDENED_WORDS)

    @property
    def is_external(self) -> bool:
        """Another survey's, which Euclid lists beside its own."""
        return "ext" in self.words

    @property
    def system(self) -> str | None:
        return next((system for word, system in SYSTEM_WORDS.items() if word in self.words), None)

    @property
    def unit(self) -> str:
        return next((unit for word, unit in UNIT_WORDS.items() if word in self.words), "")

    @property
    def method(self) -> str:
        return next((method for method in METHODS if method in self.words), "")

    @property
    def family(self) -> frozenset[str]:
        """Two bands of one family are measured alike, so their difference is a colour."""
        words = self.words - _KINDS - {"ext", "fwhm"} - self.origin - self.strange
        words -= _SURVEY_WORDS if self.is_external else set()
        if not words.isdisjoint(POINT_METHODS):
            words = words - {*POINT_METHODS, "total"} | {POINT_METHODS[0]}
        return words

    @property
    def rank(self) -> tuple:
        """Lower for what suits point sources, needs no conversion, and is dereddened."""
        method = METHODS.index(self.method)
        is_extended = method >= len(POINT_METHODS)
        return is_extended, self.is_flux, method, not self.is_dereddened, len(self.words)

    @property
    def quantity(self) -> tuple:
        """Two columns of one quantity differ only in who measured them."""
        return self.band, self.less, self.words - self.origin - self.strange, bool(self.strange)

    @property
    def telescope(self) -> str:
        """The instrument that its name holds, or else its survey, as `INSTRUMENTS` has them."""
        named = sorted(self.origin & INSTRUMENTS.keys())
        return named[0] if named else self.survey.name.lower() if self.survey else ""


def measurements(names: Iterable[str]) -> dict[str, Measurement]:
    """Return the columns whose names speak of photometry. The whole set tells i from I."""
    return dict(_measurements(tuple(names)))


@lru_cache(maxsize=16)
def _measurements(names: tuple[str, ...]) -> dict[str, Measurement]:
    suffixes, surveys = table_suffixes(names), surveys_of(names)
    split = {name: _split_suffix(name, suffixes) for name in names}
    parsed = {name: parts for name in names if (parts := _parse(split[name][0]))}
    signed = {
        name: s for s in surveys[::-1] for name in names if _is_sign(s.signs[0], split[name][0])
    }
    by_suffix = {split[name][1]: survey for name, survey in signed.items() if split[name][1]}
    letters: dict[str | None, set[str]] = {None: set()}  # by the rest of their names, and of all
    for spellings, rest, _ in parsed.values():
        letters.setdefault(rest, set()).update(spellings)
        if rest or len(spellings) > 1 or set(spellings) & {"g", "V", "VIS"}:
            letters[None].update(spellings)
    found = {}
    for name, (spellings, rest, strange) in parsed.items():
        words, suffix = set(re.findall(rf"{_WORD}|\d+(?:\.\d+)?", rest.lower())), split[name][1]
        if "f" in words and words & set(MAGNITUDE_WORDS):  # a flag
            continue
        origin = frozenset(words & INSTRUMENTS.keys() | {suffix.lower()} - {""})
        worded = (s for s in surveys if (words | origin) & set(s.words.split()))
        survey = signed.get(name) or by_suffix.get(suffix) or next(worded, None)
        if survey and set(survey.unknown_bands.split()) & {one.lower() for one in spellings}:
            continue
        company = _Company(letters[rest], letters[None], survey, surveys, origin)
        band, less, *_ = [*(_meant(spelt, rest, company) for spelt in spellings), "", ""]
        kept = frozenset(words - set(ERROR_WORDS) | strange | origin)
        is_error = not words.isdisjoint(ERROR_WORDS)
        found[name] = Measurement(name, band, less or None, is_error, kept, strange, origin, survey)
    return found


def suffixed_positions(names: Sequence[str]) -> list[tuple[str, str, str]]:
    """Return each RA and Dec that a cross-match has given its table's suffix, with that suffix."""
    by_case, found = {name.lower(): name for name in names}, []
    for name in names:
        for ra, dec in SKY_PAIRS if name.lower().startswith(_RA_NAMES) else ():
            suffix = name[len(ra) + 1 :]
            if (
                name.lower().startswith(f"{ra}_")
                and (other := f"{dec}_{suffix.lower()}") in by_case
            ):
                found.append((name, by_case[other], suffix))
    is_pandas = {"x", "y"} <= {suffix for *_, suffix in found}
    return [one for one in found if (is_pandas and one[2] in "xy") or _names_a_table(one[2])]


def table_suffixes(names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(suffix for *_, suffix in suffixed_positions(names)))


def columns_named(names: Sequence[str], pattern: str) -> list[str]:
    """Return those that match in any case: as they are, then less a table's suffix or prefix."""
    suffixes = table_suffixes(names)
    bare = [plain(_split_suffix(name, suffixes)[0]) for name in names]
    trials = [(pattern, map(plain, names)), (pattern, bare), (f"{_TABLE}(?:{pattern})", bare)]
    found = (
        name
        for form, spellings in trials
        for name, spelt in zip(names, spellings, strict=True)
        if re.fullmatch(form, spelt)
    )
    return list(dict.fromkeys(found))


def split_band(name: str) -> tuple[str | None, str]:
    """The band that stands in a name among any other words, and those words."""
    words = re.findall(r"(?i)[yjh]_e\b|[a-z0-9]+", name)
    for k, word in enumerate(words):
        spelt = re.sub(r"(?i)^mag|mag$", "", word)
        if band := spelt if spelt in WAVELENGTHS else SPELLINGS.get(spelt.lower()):
            band = band.lower() if band in "URI" and name.islower() else band
            return band, "_".join([*words[:k], *["mag"] * (spelt != word), *words[k + 1 :]])
    return None, name


def without_methods(name: str) -> str:
    """Without the words that say how, or by whom, a magnitude was measured."""
    said = {*METHODS, *DEREDDENED_WORDS, *_SURVEY_WORDS} - {"tot", "total", "meas", "mean"}
    return "_".join(word for word in re.split(r"[\W_]", name) if word.lower() not in said)


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return the first few names in quotes, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more


def plain(name: str) -> str:
    """As the conventions spell it."""
    return name.lower().lstrip("# ").replace(" ", "_")


def surveys_of(names: Sequence[str]) -> list[Survey]:
    """Return the surveys whose catalogues have such columns. A cross-match has several."""
    suffixes = table_suffixes(names)
    text = "\n".join(plain(_split_suffix(name, suffixes)[0]) for name in names)
    return [
        survey
        for survey in SURVEYS
        if all(re.search(rf"(?m)^{_TABLE}({sign})$", text) for sign in survey.signs)
    ]


def _is_sign(sign: str, name: str) -> bool:
    return bool(re.fullmatch(f"{_TABLE}({sign})", plain(name)))


def _names_a_table(suffix: str) -> bool:
    """`ra_g`, `ra_psf` and `ra_err` are no other table's RA."""
    if suffix.isdigit() or suffix.lower() in INSTRUMENTS:
        return len(suffix) < 3 or not suffix.isdigit()
    is_about = re.fullmatch(f"{_NO_TABLE}|{conventions.NO_MEASUREMENT}", suffix.lower())
    return not (is_about or _is_known(suffix))


def _split_suffix(name: str, suffixes: Iterable[str]) -> tuple[str, str]:
    suffix = max((one for one in suffixes if name.endswith(f"_{one}")), key=len, default="")
    return name.removesuffix(f"_{suffix}") if suffix else name, suffix


@lru_cache(maxsize=8192)
def _parse(name: str) -> tuple[tuple[str, ...], str, frozenset[str]] | None:
    """The bands as they are spelt, the rest of the name, and the words that it had to shed."""
    name = re.sub(r"(?<=\d)p(?=\d)", "", name)  # an aperture such as 1p0
    name = re.sub(r"(?<=\w)\s*[\[(].*", "", name)
    for pattern, spelling in conventions.RESPELLINGS:
        name = re.sub(pattern, spelling, name)
    if len(name) > _LONGEST:
        return None
    strange: frozenset[str] = frozenset()
    if not _is_known(name):
        chunks = re.split(r"[_. ]", name)
        strange = frozenset(chunk.lower() for chunk in chunks if not _is_known(chunk))
        name = "_".join(chunk for chunk in chunks if _is_known(chunk))
        if len(strange) > 2 or any(_is_no_measurement(word) for word in strange):
            return None
    says_kind = re.search(r"(?i)mag|flux", name)
    if _BANDLESS.fullmatch(name):
        return ((), name, strange) if says_kind and not strange else None
    if not (match := _NAME.fullmatch(name)) or (strange and not says_kind and len(match[2]) < 4):
        return None
    rest = f"{match[1]} {match[4]}".strip()
    return tuple(spelt for spelt in (match[2], match[3]) if spelt), rest, strange


def _is_known(name: str) -> bool:
    return bool(_BANDLESS.fullmatch(name) or _NAME.fullmatch(name))


def _is_no_measurement(word: str) -> bool:
    return len(word) < 2 or bool(re.fullmatch(conventions.NO_MEASUREMENT, word))


class _Company(NamedTuple):
    """What tells the band that a letter stands for.

    Attributes:
        alike, everywhere: The bands as they are spelt: in names like this one, and in any.
        survey, surveys: The column's own, and all those of its table.
    """

    alike: set[str]
    everywhere: set[str]
    survey: Survey | None
    surveys: list[Survey]
    origin: frozenset[str]


def _meant(spelt: str, rest: str, company: _Company) -> str:
    band, survey = SPELLINGS[spelt.lower()], company.survey
    alike, everywhere = ({SPELLINGS[one.lower()] for one in some} for some in company[:2])
    kind = re.search(r"(?i)mag|flux", rest)
    beside = kind[0] if kind else rest
    # The capital means something in Imag, but not in MAG_I or in I Mag.
    is_marked = spelt.isupper() and not (beside.istitle() or beside == beside.upper())
    # Nor does it in a survey's own columns, or where g and z have one too.
    is_style = "G" in company.alike and {"Z", "I", "R"} & company.alike and not alike & {"B", "V"}
    has_gaia = any(band.startswith("Gaia") for band in everywhere)
    if (survey and survey.system == "AB") or (is_style and not has_gaia):
        is_marked = False
    elif band == "g" and (is_marked or "gaia" in company.origin):
        return "Gaia_G"
    if band in ("u", "r", "i"):
        if is_marked or (survey and survey.system == "AB"):
            return band.upper() if is_marked else band
        for others in (alike, everywhere):
            sloan, johnson = bool(others & {"g", "z", "VIS"}), bool(others & {"B", "V"})
            if sloan != johnson:
                return band.upper() if johnson else band
        is_modern = any(one.system == "AB" for one in company.surveys)
        return band.upper() if spelt.isupper() and not is_modern else band
    own = (survey.own_bands if survey else "").split()
    if not (survey or company.origin - {"euclid", "nisp"}) and "VIS" in everywhere:
        own = ["Y_E", "J_E", "H_E"]
    return next((one for one in own if one[0] == band), band)
