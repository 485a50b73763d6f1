"""Formulas as MathML, which browsers set with no script and no download."""

import html
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element
from markupsafe import Markup

from kermack.model.printing import Formula

LONGEST = 5_000  # characters of LaTeX; a longer formula could not be read as one line


def mathml(formula: Formula) -> Markup:
    plain = Markup("<pre>{}</pre>").format(formula.text)
    if len(formula.latex) > LONGEST:
        return plain
    try:
        root = convert_to_element(formula.latex, display="block")
    except RecursionError:
        return plain
    # The converter's own serialiser unescapes its whole output, which would turn a label's < into markup.
    for element in root.iter():
        element.text = element.text and html.unescape(element.text)
    root.attrib = {"display": "block", "alttext": formula.text}
    return Markup(tostring(root, encoding="unicode"))
