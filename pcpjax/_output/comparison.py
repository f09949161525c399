"""The files of `pcpjax evaluate`."""

from collections.abc import Sequence

from pcpjax._analysis.intensity_map import Map
from pcpjax._analysis.regions import DetectionRegion
from pcpjax._followup.evaluation import Scored
from pcpjax._output.folder import name_pictures, picture_files
from pcpjax._output.formats import image_bytes
from pcpjax._owner import OwnedFolder
from pcpjax._plots import detection, figures


def claim_comparison(
    folders: Sequence[OwnedFolder], with_region: bool, output: OwnedFolder, pdf: bool
) -> None:
    """Refuse now if the comparison could not be written."""
    for folder in folders:
        folder.claim(name_pictures(["regions"], pdf) + ["region.fits"] * with_region)
    output.claim(name_pictures(["rup", "existence-compared"], pdf))


def write_comparison(
    scores: Sequence[Scored],
    folders: Sequence[OwnedFolder],
    asked: Sequence[DetectionRegion | None],
    output: OwnedFolder,
    pdf: bool,
) -> None:
    """Write each fit's regions into its own folder, and the comparison into `output`."""
    for (_, _, fitted), folder, region in zip(scores, folders, asked, strict=True):
        assert fitted is not None
        files = picture_files({"regions": figures.figure(fitted, "regions")}, pdf)
        if region:
            meaning = f"1 in the detection region of confidence {region.confidence:.3f}"
            image = Map(region.x, region.y, region.mask)
            files["region.fits"] = image_bytes(
                image, fitted.field.frame.sky, fitted.field.name, meaning
            )
        folder.write(files)
    drawn = {"rup": figures.draw(figures.RUP, scores)}
    if fits := [
        (label, fitted) for label, _, fitted in scores if fitted and fitted.model.has_hosts
    ]:
        kind = figures.FigureKind(detection.plot_existence, (7.5, 1.4 + 0.35 * len(fits)))
        drawn["existence-compared"] = figures.draw(kind, fits)
    output.write(picture_files(drawn, pdf))
