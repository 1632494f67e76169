"""The mass budget of one species over a run."""

from __future__ import annotations

from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Budget:
    """The masses of one species over a run. What moved is measured from the fluxes as applied."""

    initial: float
    """What was there at the start, dissolved and sorbed."""
    final: float
    """What is there at the end."""
    inflow: float
    """What came in, through boundaries, wells and recharge."""
    outflow: float
    """What left, through boundaries and wells."""
    source: float
    """What sources and held zones released."""
    decayed: float
    """What decayed, dissolved and sorbed."""
    least_scale: float = 0.0
    """The mass below which an imbalance is not judged: that of rounding or of cancelling."""
    reacted: float = 0.0
    """What reactions and the decay of other species made, less what reactions used up."""
    storage: float = 0.0
    """What came with the water that cells gained between two periods of a flow, less what went
    with the water that they lost."""

    @property
    def error(self) -> float:
        """The imbalance over the largest of the masses."""
        supplied = self.inflow - self.outflow + self.source - self.decayed + self.reacted
        supplied += self.storage
        scale = max(map(abs, vars(self).values()))
        return abs(self.final - self.initial - supplied) / scale if scale else 0.0

    def summary(self) -> dict[str, float]:
        """The masses and the error, by name."""
        masses = asdict(self)
        del masses["least_scale"]
        return masses | {"error": self.error}
