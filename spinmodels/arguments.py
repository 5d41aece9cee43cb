"""Refusing an argument that is no `SpinModel` by its name, before it fails somewhere deep inside."""

from spinkkr.core.errors import InputError
from spinkkr.spinmodels.model import SpinModel


def require_model(model: object, place: str = "model") -> None:
    if not isinstance(model, SpinModel):
        remedy = "Give one; results, maps and imported files hold theirs as .model"
        raise InputError(place, f"a {type(model).__name__} is not a SpinModel", remedy)
