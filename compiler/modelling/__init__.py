"""Models in Python: `Model`, and every function, functional and fact of the language.

The functions are made from the language's own tables. `stub.py` writes their types to __init__.pyi.
"""

from math import pi

from droc.modelling.expression import Condition, Expression
from droc.modelling.model import Model, Regime
from droc.modelling.words import each
from droc.modelling.words import words as _words

globals().update(_words())

__all__ = ["Condition", "Expression", "Model", "Regime", "each", "pi"]
# Python's own loops need the built-in ones, so `import *` leaves these two out.
__all__ += sorted(_words().keys() - {"len", "range"})
