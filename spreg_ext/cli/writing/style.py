"""A style by residual, for the .qml file that QGIS loads with a layer of its name.

QGIS also looks in a table `layer_styles` inside a GeoPackage, but every other reader
would take that for a second layer.
"""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from ...kernels.arrays import Array

BREAKS = (-2.5, -1.5, -0.5, 0.5, 1.5, 2.5)  # in root mean squares of the residuals
# ColorBrewer's RdBu, which colour-blind readers can tell apart.
COLOURS = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
NOT_FITTED = "#9e9e9e"
_SYMBOLS = {
    0: ("marker", "SimpleMarker", "color", {"size": "2.4", "outline_width": "0.1"}),
    1: ("line", "SimpleLine", "line_color", {"line_width": "0.7"}),
    2: ("fill", "SimpleFill", "color", {"outline_width": "0.1"}),
}


def residual_style(field: str, residuals: Array, shapes: Any) -> bytes:
    """Blue where the outcome is below the fit, and red where it is above."""
    import shapely

    dimension = max(0, shapely.get_dimensions(shapes.to_numpy()).max())
    known = residuals[np.isfinite(residuals)]
    spread = float(np.sqrt(np.mean(known**2))) if known.any() else 1.0
    cuts = [float(f"{step * spread:.3g}") for step in BREAKS]
    end = max(3.5 * spread, 1.01 * float(np.abs(known).max(initial=0)))
    classes = list(zip([-end, *cuts], [*cuts, end], strict=True))
    labels = [f"{low:g} to {high:g}" for low, high in classes]
    labels[0], labels[-1] = f"below {cuts[0]:g}", f"above {cuts[-1]:g}"

    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    if len(known) == len(residuals):
        renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=field)
        renderer.set("graduatedMethod", "GraduatedColor")
        listed = SubElement(renderer, "ranges")
        for i, (low, high) in enumerate(classes):
            ends = {"lower": repr(low), "upper": repr(high), "render": "true"}
            SubElement(listed, "range", ends, label=labels[i], symbol=str(i))
    else:
        # Graduated classes would leave holes where there is no residual.
        renderer = SubElement(root, "renderer-v2", type="RuleRenderer")
        listed = SubElement(renderer, "rules", key="residuals")
        tests = [f'"{field}" > {a!r} AND "{field}" <= {b!r}' for a, b in classes]
        rules = zip([*tests, "ELSE"], [*labels, "not fitted"], strict=True)
        for i, (test, label) in enumerate(rules):
            number = str(i)
            SubElement(
                listed, "rule", filter=test, label=label, symbol=number, key=number
            )

    kind, drawn_by, painted, options = _SYMBOLS[dimension]
    symbols = SubElement(renderer, "symbols")
    for i, colour in enumerate([*COLOURS, NOT_FITTED][: len(listed)]):
        symbol = SubElement(symbols, "symbol", name=str(i), type=kind, alpha="1")
        part = SubElement(symbol, "layer", {"class": drawn_by, "enabled": "1"})
        values = SubElement(part, "Option", type="Map")
        rgb = ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")))
        chosen = {**options, painted: rgb, "outline_color": "90,90,90,255"}
        for name, value in chosen.items():
            SubElement(values, "Option", name=name, type="QString", value=value)
    SubElement(root, "layerGeometryType").text = str(dimension)
    indent(root)
    return tostring(root) + b"\n"
