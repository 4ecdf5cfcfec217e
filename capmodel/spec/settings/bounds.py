"""The `bounds` section."""

from capmodel.spec.fields import Level, Section


class BoundsSettings(Section):
    tolerance: Level = 0.002
