"""These names stand for the types of arrays in annotations."""

from typing import Any

from numpy.typing import NDArray

# The names document the element type. They are not enforced, since NumPy's stubs lose it in most arithmetic.
FloatArray = NDArray[Any]
ComplexArray = NDArray[Any]
IntArray = NDArray[Any]
BoolArray = NDArray[Any]
