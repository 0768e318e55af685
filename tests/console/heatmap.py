"""Reading the heat map of a stream back."""

import numpy as np

_PIXELS = """(canvas) => {
  const { width, height } = canvas;
  return [[height, width, 4], [...canvas.getContext("2d").getImageData(0, 0, width, height).data]];
}"""


def pixels(user, canvas):
    shape, data = user.page.locator(f"canvas.{canvas}").evaluate(_PIXELS)
    return np.reshape(data, shape)[::-1].T


def heat(user):
    """The heat map read back: for each slot of time, its values from -1 to 1 by index."""
    red, _, blue, alpha = pixels(user, "values")
    return np.sign(red - blue) * alpha / 255
