"""Hand the metadata in settings.ini to setuptools."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

settings = ConfigParser()
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
package = settings["package"]

setup(
    version=package["version"],
    description=package["description"],
    author=package["author"],
    python_requires=package["python"],
    install_requires=package["requirements"].split(),
    extras_require={name: value.split() for name, value in settings["extras"].items()},
)
