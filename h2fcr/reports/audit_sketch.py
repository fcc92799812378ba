"""An event's band and power as a small picture, a fortieth of the size of a plot."""

import numpy as np
from markupsafe import Markup

from fcr_core.inputs.trace import Floats
from fcr_core.storage.journal.day_file import Columns
from h2fcr.reports.page import INK

BAND_COLOUR = "#e4e9ee"

_WIDTH, _HEIGHT = 200, 48
_POINTS = 50


def sketch(samples: Columns) -> Markup:
    known = np.flatnonzero(~np.isnan(samples["power_mw"]))
    if len(known) < 2:
        return Markup()
    rows = known[np.unique(np.linspace(0, len(known) - 1, _POINTS).astype(int))]
    x = _scaled(samples["time_s"][rows], _WIDTH)
    curves_mw = np.array([samples[name][rows] for name in ("low_mw", "high_mw", "power_mw")])
    low, high, power = (
        [f"{left:.0f},{top:.0f}" for left, top in zip(x, y, strict=True)]
        for y in _scaled(-curves_mw, _HEIGHT)
    )
    return Markup(
        '<svg width="{}" height="{}" role="img" aria-label="Allowed band and measured power">'
        '<polygon fill="{}" points="{}"/><polyline fill="none" stroke="{}" points="{}"/></svg>'
    ).format(_WIDTH, _HEIGHT, BAND_COLOUR, " ".join([*low, *reversed(high)]), INK, " ".join(power))


def _scaled(values: Floats, pixels: int) -> Floats:
    scaled: Floats = 1 + (values - values.min()) / max(np.ptp(values), 1e-9) * (pixels - 2)
    return scaled
