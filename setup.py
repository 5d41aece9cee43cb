"""Maps the top-level folders onto the one package, so that no sub-package drops out of the wheel."""

from setuptools import find_packages, setup

FOLDERS = ["core", "abinitio", "spinmodels", "mapping", "montecarlo", "llg", "relax"]
ROOTS = {"spinkkr": "app"} | {f"spinkkr.{folder}": folder for folder in FOLDERS}

setup(
    package_dir=ROOTS,
    packages=[*ROOTS, *(f"{name}.{sub}" for name, folder in ROOTS.items() for sub in find_packages(folder))],
    package_data={
        "spinkkr": ["py.typed"],
        "spinkkr._report": ["*.css", "*.js"],
        "spinkkr._templates": ["*.toml", "parts/*.toml"],
    },
)
