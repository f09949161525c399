"""Whether an input is a wide survey, and all that can be checked of one before any work."""

from collections.abc import Mapping
from dataclasses import replace as changed
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from pcpjax._errors import InputError, naming
from pcpjax._extras import wide_library
from pcpjax._field.depth import depth_sky_map, read_depth
from pcpjax._field.field import Field, field_from_columns, typical_udg_radius
from pcpjax._field.fieldfile import is_field_file, read_statements
from pcpjax._field.objects import sky_position
from pcpjax._geometry.window import Window
from pcpjax._options import Reading
from pcpjax._reading.readers.folders import Folder, open_folder
from pcpjax._reading.readers.pieces import count_rows
from pcpjax._reading.sky_maps import is_sky_map
from pcpjax._reading.statements import SideFile
from pcpjax._reading.windows.footprint import Footprint, is_footprint, read_footprint
from pcpjax._wide.catalogue import Catalogue, flat_values, open_catalogue
from pcpjax._wide.fields import Coverage

_MOST_ROWS_WHOLE = 1_000_000  # a longer file is read in pieces too
_MARGIN = 18.0  # in disc radii: past most of a giant's GCs, and past a cutout for the sampler
_OF_A_WHOLE_FIELD: tuple[str, ...] = ("expected_udgs", "max_expected_udgs", "expected_clumps")
_OF_A_WHOLE_FIELD += ("background_count", "contaminant_count")


class WideSurvey(NamedTuple):
    """A survey that is ready to be sorted.

    Attributes:
        coverage: But for what takes the census, and for the footprint.
        window: As stated. It holds a mask or nothing, and perhaps a margin.
        template: A field of one of its sources, with its scale, photometry and priors.
        galaxies: The arguments `galaxies` and `known` of `Field`, with RA and Dec in degrees.
    """

    name: str
    folder: Folder
    coverage: Coverage
    window: Mapping[str, Any]
    template: Field
    galaxies: dict[str, list]
    notices: list[str]

    @property
    def margin(self) -> float:
        """Return the margin of a pixel, in arcseconds."""
        return _MARGIN * typical_udg_radius(self.template)


def open_wide(path: Path, reading: Reading, priors: Mapping[str, Any] | None) -> WideSurvey | None:
    """Open a wide survey, or return None for what is scanned in memory.

    That is a small file, or anything that is stated on one plane.
    """
    if not (is_field_file(path) or _is_large(path, reading.hdu)):
        return None
    stated = read_statements(path, reading)
    arguments: dict[str, Any] = stated.arguments | {"model": "sky"}
    arguments["priors"] = {**arguments["priors"], **(priors or {})}
    if not _is_large(stated.catalog, stated.hdu) or not _is_on_the_sphere(arguments):
        return None
    with naming(stated.catalog):
        folder = open_folder(stated.catalog.absolute())  # a worker runs in another directory
    if (catalogue := open_catalogue(stated._replace(arguments=arguments), folder)) is None:
        return None
    with naming(path):
        return _checked(folder, catalogue)


def _is_large(path: Path, hdu: int | str | None) -> bool:
    try:
        return path.is_dir() or count_rows(path, hdu) > _MOST_ROWS_WHOLE
    except InputError:  # it is neither Parquet nor FITS, or the usual reader says what is wrong
        return False


def _is_on_the_sphere(arguments: dict[str, Any]) -> bool:
    window, depth = arguments["window"], arguments["photometry"].get("depth")
    if not isinstance(window, Mapping):
        return False
    stated = set(window) - {"mask_keeps", "margin", "" if len(window.get("holes", ())) else "holes"}
    return (
        (not stated or (stated == {"mask"} and is_footprint(Path(window["mask"]))))
        and (depth is None or is_sky_map(Path(depth.source)))
        and any(arguments.get(key) is not None for key in ("distance", "redshift"))
        and not any(arguments.get(key) for key in ("unit", "arcsec_per_unit", "kpc_per_unit"))
        and all(one.ra is not None for one in (*arguments["galaxies"], *arguments["known"]))
    )


def _checked(folder: Folder, catalogue: Catalogue) -> WideSurvey:
    wide_library("astropy_healpix")
    arguments = dict(catalogue.stated.arguments)
    window, depth = arguments.pop("window"), arguments["photometry"].get("depth")
    galaxies = {key: arguments.pop(key) for key in ("galaxies", "known")}
    arguments["photometry"] = arguments["photometry"] | {"depth": None}
    if counts := [n for n in _OF_A_WHOLE_FIELD if arguments["priors"].get(n) not in (None, 0)]:
        raise InputError(
            f"priors: '{counts[0]}' is a number for one field. A wide survey learns it for each "
            "part of the sky, so leave it out."
        )
    values = flat_values(catalogue.columns)
    if not len(placed := np.flatnonzero(np.isfinite(values["ra"]) & (np.abs(values["dec"]) <= 90))):
        raise InputError("its first rows have no position. Check the columns of RA and Dec.")
    template = _template(catalogue, arguments, placed[0])
    notices = [*catalogue.columns.notices, *template.notices]
    photometry = template.photometry
    # A damaged map stops the scan before it starts.
    if "mask" in window:
        with naming(window["mask"]):
            Footprint(Path(window["mask"])).covers(values["ra"][placed], values["dec"][placed])
        window = window | {"mask": Path(window["mask"]).absolute()}
    if depth:
        with naming(depth.source):
            depth_sky_map(Path(depth.source), photometry.band)
        depth = changed(depth, source=Path(depth.source).absolute())
    arguments["photometry"] |= {"completeness": photometry.completeness, "band": photometry.band}
    coverage = Coverage(
        catalogue=catalogue,
        arguments=arguments,
        footprint=None,
        is_inferred=True,
        spacing=0.0,
        search_margin=template.frame.length("margin", window.get("margin", 0.0)),
        completeness=photometry.completeness,
        depth=depth,
        depth_order=None,
    )
    for key, listed in galaxies.items():
        with naming(key):
            places_of = (sky_position(one) for one in listed)
            galaxies[key] = [
                changed(one, ra=place[0], dec=place[1])
                for one, place in zip(listed, places_of, strict=True)
                if place
            ]
    # Workers need the statements without their long lists.
    slim = catalogue.stated._replace(arguments=arguments | {"window": None})
    coverage = changed(coverage, catalogue=changed(catalogue, stated=slim))
    return WideSurvey(template.name, folder, coverage, window, template, galaxies, notices)


def _template(catalogue: Catalogue, arguments: dict[str, Any], row: int) -> Field:
    one = {name: column[[row]] for name, column in flat_values(catalogue.columns).items()}
    around = {"window": Window(shapely.box(-1, -1, 1, 1)), "magnitude_limit": None}
    return field_from_columns(catalogue.with_values(one, None), None, None, **arguments | around)


def judge_maps(survey: WideSurvey, ra: np.ndarray, dec: np.ndarray) -> tuple[Coverage, list[str]]:
    """Check the depth map and read the footprint, as for a table, at a fair sample of sources."""
    coverage, window = survey.coverage, survey.window
    if coverage.depth:
        _check_depth(coverage.depth, survey.template, ra, dec)
    if "mask" not in window:
        return coverage, []
    footprint, said = read_footprint(Path(window["mask"]), window.get("mask_keeps"), ra, dec)
    return changed(coverage, footprint=footprint, is_inferred=footprint.keeps == "zero"), said


def _check_depth(depth: SideFile, template: Field, ra: np.ndarray, dec: np.ndarray) -> None:
    """Check its unit and its band, at one of the sources."""
    path, photometry = Path(depth.source), template.photometry
    with naming(path):
        if not len(covered := np.flatnonzero(depth_sky_map(path, photometry.band).at(ra, dec) > 0)):
            raise InputError("it has no depth where the sources of the catalogue lie.")
    row, speck = covered[[len(covered) // 2]], Window(shapely.box(-0.01, -0.01, 0.01, 0.01))
    frame = Field(ra=ra[row], dec=dec[row], window=speck).frame
    read_depth(depth, frame, speck, photometry.band, photometry.system, 2)
