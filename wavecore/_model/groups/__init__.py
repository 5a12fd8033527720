"""Groups, such as ages or strains. They are written out while parsing, so that a System has none."""
