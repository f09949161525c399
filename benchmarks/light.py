"""How well diffuse light is measured, with galaxies planted in real sky.

    python -m benchmarks.light [--places 6] [--only blank,planted,real,ranking,speed,memory]

The images are those of ../shared/images. The planted galaxies are drawn by astropy, and not by the
code that fits them.
"""

import argparse
import logging
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.modeling.models import Sersic2D
from astropy.table import Table
from astropy.wcs import WCS
from scipy import special

import pcpjax as pcp

IMAGES = Path(__file__).parents[2] / "shared" / "images"
SKIES = sorted((IMAGES / "hsc").glob("*.fits"))
PIXEL, ZERO_POINT, DISTANCE = 0.168, 27.0, "75 Mpc"
STEPS = (70, 140, 215, 285)
# Each image has a galaxy in its middle.
PLACES = np.array([(x, y) for x in STEPS for y in STEPS if np.hypot(x - 178, y - 178) > 70])


def measure(image, pixels, **options):
    """Measure the light at pixels of the first image, counted from 0."""
    first = image[0] if isinstance(image, list) else image
    with fits.open(first) as hdus:
        wcs = WCS(next(hdu.header for hdu in hdus if "CTYPE1" in hdu.header))
    places = wcs.pixel_to_world(*np.transpose(pixels)).icrs
    table = Table({"ra": places.ra.deg, "dec": places.dec.deg})
    return pcp.measure_light(table, image=image, progress=False, **options)


def plant(rng, sky, place, brightness, path):
    """Write a copy of an image with a galaxy in it, and return its magnitude and radius."""
    radius, index, ratio = 28 * rng.lognormal(0, 0.35), rng.uniform(0.6, 1.4), rng.uniform(0.6, 1)
    x, y = place + rng.normal(0, 5, 2)
    b = special.gammaincinv(2 * index, 0.5)
    mean_over_edge = index * np.exp(b) * special.gamma(2 * index) / b ** (2 * index)
    amplitude = 10 ** (0.4 * (ZERO_POINT - brightness)) * PIXEL**2 / mean_over_edge
    galaxy = Sersic2D(amplitude, radius, index, x, y, 1 - ratio, rng.uniform(0, np.pi))
    with fits.open(sky) as hdus:
        hdus[1].data += galaxy(*np.indices(hdus[1].shape)[::-1]).astype("f4")
        fits.HDUList(hdus[:4]).writeto(path, overwrite=True, output_verify="ignore")
    return brightness - 2.5 * np.log10(2 * np.pi * ratio * (radius * PIXEL) ** 2), radius * PIXEL


def measure_planted(rng, brightnesses, places, folder):
    rows = []
    for sky in SKIES:
        for place in rng.permutation(PLACES)[:places]:
            brightness = rng.uniform(*brightnesses)
            truth = plant(rng, sky, place, brightness, folder / "planted.fits")
            (row,) = measure(folder / "planted.fits", [place], distance=DISTANCE)
            rows.append(dict(row) | {"magnitude": truth[0], "radius": truth[1], "mean": brightness})
    return Table(rows)


def blank(options, folder):
    count = min(3 * options.places, len(PLACES))
    rng = np.random.default_rng(options.seed)
    rows = Table(
        [
            dict(row)
            for sky in SKIES
            for row in measure(sky, rng.permutation(PLACES)[:count], distance=DISTANCE)
        ]
    )
    is_measured = np.isfinite(rows["light_bayes_factor"])
    hidden, rows = np.sum(~is_measured), rows[is_measured]
    scores, seen = rows["light_significance"], rows["light_bayes_factor"] > 20
    print(
        f"{len(rows)} blank places, and {hidden} under a bright source: "
        f"significance {np.mean(scores):.2f} with an sd of "
        f"{np.std(scores):.2f}; {seen.mean():.1%} have a Bayes factor over 20; "
        f"{np.mean(['halo' in flags for flags in rows['light_flags']]):.1%} are flagged halo; "
        f"median limit {np.median(rows['surface_brightness_limit']):.1f} mag/arcsec2"
    )


def planted(options, folder):
    def covered(rows, name, truth):
        return np.mean((rows[f"{name}_low"] < rows[truth]) & (rows[truth] < rows[f"{name}_high"]))

    def show(label, rows):
        found, rows = (
            np.mean(rows["light_bayes_factor"] > 20),
            rows[np.isfinite(rows["light_bayes_factor"])],
        )
        doubted = [bool(set(flags.split()) - {"edge"}) for flags in rows["light_flags"]]
        errors = rows["light_magnitude"] - rows["magnitude"]
        print(
            f"| {label} | {len(rows)} | {found:.0%} "
            f"| {covered(rows, 'light_magnitude', 'magnitude'):.0%} "
            f"| {covered(rows, 'light_radius_arcsec', 'radius'):.0%} "
            f"| {np.median(errors):+.3f} ± {1.25 * np.std(errors) / np.sqrt(len(rows)):.3f} "
            f"| {np.mean(doubted):.0%} |",
            flush=True,
        )

    rng, every = np.random.default_rng(options.seed), []
    print(
        "| Mean | Galaxies | Found | Magnitude covered | Radius covered | Median error | Doubted |"
    )
    for brightness in (25, 26, 27, 27.5, 28):
        rows = measure_planted(rng, (brightness, brightness), options.places, folder)
        show(brightness, rows)
        every += map(dict, rows)
    show("All", Table(every))
    rows = measure_planted(rng, (28, 30), options.places, folder)
    unseen = rows[rows["light_bayes_factor"] <= 20]
    held = np.mean(unseen["mean"] > unseen["surface_brightness_limit"])
    print(f"The limit holds for {held:.0%} of {len(unseen)} unseen galaxies, from 28 to 30")


def real(options, folder):
    (dwarf,) = pcp.measure_light(
        Table({"x": [181.0], "y": [179.0]}),
        image=IMAGES / "hsc_lsb_dwarf_i.fits",
        zero_point=ZERO_POINT,
        pixel_scale=PIXEL,
        progress=False,
    )
    radii = [dwarf[f"light_radius_arcsec{end}"] / PIXEL for end in ("", "_low", "_high")]
    print(
        f"The dwarf: magnitude {dwarf['light_magnitude']:.2f} (imfit 20.31), radius "
        "{:.1f} ({:.1f} to {:.1f}) pixels (imfit 37.2 and 40.8)".format(*radii)
    )
    (patch,) = measure(sorted(IMAGES.glob("jwst_*")), [(290, 590)])
    print(f"The JWST patch: {patch['light_class']}, flagged '{patch['light_flags']}'")


def ranking(options, folder):
    """Scan mock fields of poor hosts, a tenth of them dark, with their mock images."""
    from pcpjax._light.mock import draw_image
    from pcpjax._models.sky.mock import planted as plant_hosts
    from pcpjax._sky.hosts import Host

    rng, listed, hosts = np.random.default_rng(options.seed), [], 0
    for number in range(options.places):
        empty = pcp.Field(
            [],
            [],
            window={"box": [[0, 0], [150, 150]]},
            unit="kpc",
            distance=DISTANCE,
            model="sky",
            photometry={"band": "F814W", "color_bands": ["F475W", "F814W"]},
        )
        count, zeros = 12, np.zeros(12)
        x, y = rng.uniform(8, 142, (2, count))
        totals, radii = rng.lognormal(np.log(7), 0.5, count), rng.lognormal(np.log(1.6), 0.3, count)
        traits = Host(x, y, totals, radii, zeros + 1, zeros, zeros, zeros, zeros - 1)
        mock = plant_hosts(rng, empty, traits, free=900, contaminants=2400)
        (field, truth), image = draw_image(rng, mock, dark=rng.random(count) < 0.1)
        (path := folder / f"mock{number}.fits").write_bytes(image)
        found = pcp.scan(field, image=path, progress=False).candidates
        gaps = np.hypot(*(np.subtract.outer(found[axis], truth[axis]) for axis in "xy"))
        found["is_host"] = False
        found["is_host"][gaps.argmin(axis=0)[gaps.min(axis=0) < 3.0]] = True
        listed += map(dict, found["is_host", "probability", "joint_probability"])
        hosts += count
    listed = Table(listed)
    for name in ("probability", "joint_probability"):
        hits = np.array(listed["is_host"])[np.argsort(-listed[name], kind="stable")]
        precisions = (np.cumsum(hits) / np.arange(1, len(hits) + 1))[hits]
        print(
            f"Average precision by {name}: {precisions.mean():.3f} over the {hits.sum()} hosts "
            f"among {len(hits)} candidates, and {precisions.sum() / hosts:.3f} over all {hosts}"
        )


def speed(options, folder):
    measure(SKIES[0], PLACES[:1], distance=DISTANCE)
    start = time.perf_counter()
    measure(SKIES[1], PLACES, distance=DISTANCE)
    print(f"{(time.perf_counter() - start) / len(PLACES):.2f} s for a candidate and a band")


def memory(options, folder):
    """Measure three places of a mosaic, whose file is sparse: it has noise around them alone."""
    side, wcs, path = 40_000, WCS(naxis=2), folder / "mosaic.fits"
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [50, 41]
    wcs.wcs.cdelt = [-0.05 / 3600, 0.05 / 3600]
    header = fits.PrimaryHDU(np.zeros((2, 2), "f4"), wcs.to_header()).header
    header.update(NAXIS1=side, NAXIS2=side, MAGZERO=26.0)
    header.tofile(path)
    start = path.stat().st_size
    with path.open("r+b") as stream:
        stream.truncate(start + -(-4 * side**2 // 2880) * 2880)
    pixels, centres = np.memmap(path, ">f4", "r+", start, (side, side)), [1000, 20_000, 39_000]
    for centre in centres:
        near = np.s_[centre - 700 : centre + 700]
        pixels[near, near] = np.random.default_rng(centre).normal(0, 0.004, (1400, 1400))
    pixels.flush()
    places = wcs.pixel_to_world(centres, centres)
    Table({"ra": places.ra.deg, "dec": places.dec.deg}).write(folder / "places.csv")
    command = ["light", folder / "places.csv", "--image", path, "-o", folder / "mosaic"]
    subprocess.run([sys.executable, "-m", "pcpjax", *command], check=True, capture_output=True)
    assert np.isfinite(Table.read(folder / "mosaic" / "light.ecsv")["light_bayes_factor"]).all()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"pcpjax light on a mosaic of {side:,} pixels a side peaks at {peak:.2f} GB")


# Memory is first: a child's peak counts what its parent held when it started.
PARTS = {part.__name__: part for part in (memory, blank, planted, real, ranking, speed)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--places", type=int, default=6, help="In each image, up to 12.")
    parser.add_argument("--only", default=",".join(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("pcpjax").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        for name in options.only.split(","):
            PARTS[name](options, Path(folder))
