"""From electrons to a spin model, with the error of the map."""

from spinkkr.mapping.torque_method import MappedModel, map_exchange

__all__ = ["MappedModel", "map_exchange"]
