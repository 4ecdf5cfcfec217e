"""Submodels that give each claim or event of a year, so that treaties can act on them one by one."""
