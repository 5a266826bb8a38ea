"""What a trend has really drawn, read back from its pixels in the light theme."""

_LOOK = """(over, [start, end]) => {
  const canvas = over.parentNode.querySelector("canvas");
  const [left, width] = [start, end - start].map((part) => Math.round(part * over.offsetWidth));
  const { data } = canvas.getContext("2d")
    .getImageData(over.offsetLeft + left, over.offsetTop, width, over.clientHeight);
  const line = new Map();
  let bad = false;
  for (let at = 0; at < data.length; at += 4) {
    const [red, green, blue, alpha] = data.subarray(at, at + 4);
    if (alpha > 150 && Math.max(red, green, blue) < 70) {
      line.set((at / 4) % width, 1 - Math.floor(at / 4 / width) / over.clientHeight);
    }
    bad ||= alpha > 60 && red > green + 80 && blue > green + 50;
  }
  return { heights: [...line.values()], covered: line.size / width, bad };
}"""


class Slice:
    """The plot between two parts of its width, each from 0 to 1."""

    def __init__(self, page, start, end):
        seen = page.locator(".u-over").evaluate(_LOOK, [start, end])
        self.line = seen["covered"]
        """The part of the slice's width that has a line in it."""
        self.height = max(seen["heights"], default=None)
        """How high that line is, from 0 to 1."""
        self.hatched = seen["bad"]
