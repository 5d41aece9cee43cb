"""From electrons to a spin model."""
