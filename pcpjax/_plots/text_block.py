"""A long text on a figure. Matplotlib takes ten times as long as Pillow to turn it into pixels."""

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import findfont
from matplotlib.text import Text
from PIL import Image, ImageDraw, ImageFont

_ADVANCE, _LINE_SPACING = 0.602, 1.25  # in sizes of the font
_BASIC = ImageFont.Layout.BASIC  # no ligatures, which would shift a column


class TextBlock(Text):
    """Black lines of fixed width, hung from their top left corner. In a PDF they stay text."""

    def __init__(self, x: float, y: float, text: str, size: float) -> None:
        super().__init__(x, y, text, va="top", family="monospace", size=size, parse_math=False)

    def draw(self, renderer: RendererBase) -> None:
        if not isinstance(renderer, RendererAgg):
            return super().draw(renderer)
        # Each letter takes whole pixels, and the block must not grow past its layout.
        size = max(int(_ADVANCE * renderer.points_to_pixels(self.get_fontsize())), 1) / _ADVANCE
        lines = self.get_text().splitlines()
        font = ImageFont.truetype(findfont(self.get_fontproperties()), size, layout_engine=_BASIC)
        step, width = round(_LINE_SPACING * size), int(max(map(font.getlength, lines))) + 1
        image = Image.new("RGBA", (width, step * (len(lines) + 1)))
        for row, line in enumerate(lines):
            ImageDraw.Draw(image).text((0, row * step), line, "black", font)
        left, top = self.get_transform().transform(self.get_position())
        renderer.draw_image(renderer.new_gc(), left, top - image.height, np.asarray(image)[::-1])
        return None
