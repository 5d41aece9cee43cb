"""Whether a mapped model is good enough for one result: a minimum, a spectrum, a path or an average."""
