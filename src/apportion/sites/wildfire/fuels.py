"""The standard fire behaviour fuel models, in the units in which they were published.

The first 13 are from Anderson, *Aids to Determining Fuel Models for Estimating Fire Behavior*
(USDA Forest Service INT-122, 1982). The other 40 are from Scott and Burgan, *Standard Fire Behavior
Fuel Models* (RMRS-GTR-153, 2005). LANDFIRE's FBFM13 and FBFM40 grids hold their numbers.
"""

from typing import NamedTuple


class FuelModel(NamedTuple):
    """A bed of surface fuel.

    Attributes:
        name: Its published short name.
        loads: Tons an acre of dead 1-hour, 10-hour and 100-hour, live herb and live woody fuel.
        surfaces: Surface area over volume, in 1/ft, of the 1-hour, herb and woody fuel.
        depth: Feet.
        extinction: The dead fuel moisture, in percent, at which it stops carrying fire.
        heat: Btu a pound.
    """

    name: str
    loads: tuple[float, float, float, float, float]
    surfaces: tuple[float, float, float]
    depth: float
    extinction: float
    heat: float = 8000.0


FUEL_MODELS = {
    1: FuelModel("FM1", (0.74, 0, 0, 0, 0), (3500, 0, 0), 1, 12),
    2: FuelModel("FM2", (2, 1, 0.5, 0.5, 0), (3000, 1500, 0), 1, 15),
    3: FuelModel("FM3", (3.01, 0, 0, 0, 0), (1500, 0, 0), 2.5, 25),
    4: FuelModel("FM4", (5.01, 4.01, 2, 0, 5.01), (2000, 0, 1500), 6, 20),
    5: FuelModel("FM5", (1, 0.5, 0, 0, 2), (2000, 0, 1500), 2, 20),
    6: FuelModel("FM6", (1.5, 2.5, 2, 0, 0), (1750, 0, 0), 2.5, 25),
    7: FuelModel("FM7", (1.13, 1.87, 1.5, 0, 0.37), (1750, 0, 1550), 2.5, 40),
    8: FuelModel("FM8", (1.5, 1, 2.5, 0, 0), (2000, 0, 0), 0.2, 30),
    9: FuelModel("FM9", (2.92, 0.41, 0.15, 0, 0), (2500, 0, 0), 0.2, 25),
    10: FuelModel("FM10", (3.01, 2, 5.01, 0, 2), (2000, 0, 1500), 1, 25),
    11: FuelModel("FM11", (1.5, 4.51, 5.51, 0, 0), (1500, 0, 0), 1, 15),
    12: FuelModel("FM12", (4.01, 14.03, 16.53, 0, 0), (1500, 0, 0), 2.3, 20),
    13: FuelModel("FM13", (7.01, 23.04, 28.05, 0, 0), (1500, 0, 0), 3, 25),
    101: FuelModel("GR1", (0.1, 0, 0, 0.3, 0), (2200, 2000, 0), 0.4, 15),
    102: FuelModel("GR2", (0.1, 0, 0, 1, 0), (2000, 1800, 0), 1, 15),
    103: FuelModel("GR3", (0.1, 0.4, 0, 1.5, 0), (1500, 1300, 0), 2, 30),
    104: FuelModel("GR4", (0.25, 0, 0, 1.9, 0), (2000, 1800, 0), 2, 15),
    105: FuelModel("GR5", (0.4, 0, 0, 2.5, 0), (1800, 1600, 0), 1.5, 40),
    106: FuelModel("GR6", (0.1, 0, 0, 3.4, 0), (2200, 2000, 0), 1.5, 40, 9000),
    107: FuelModel("GR7", (1, 0, 0, 5.4, 0), (2000, 1800, 0), 3, 15),
    108: FuelModel("GR8", (0.5, 1, 0, 7.3, 0), (1500, 1300, 0), 4, 30),
    109: FuelModel("GR9", (1, 1, 0, 9, 0), (1800, 1600, 0), 5, 40),
    121: FuelModel("GS1", (0.2, 0, 0, 0.5, 0.65), (2000, 1800, 1800), 0.9, 15),
    122: FuelModel("GS2", (0.5, 0.5, 0, 0.6, 1), (2000, 1800, 1800), 1.5, 15),
    123: FuelModel("GS3", (0.3, 0.25, 0, 1.45, 1.25), (1800, 1600, 1600), 1.8, 40),
    124: FuelModel("GS4", (1.9, 0.3, 0.1, 3.4, 7.1), (1800, 1600, 1600), 2.1, 40),
    141: FuelModel("SH1", (0.25, 0.25, 0, 0.15, 1.3), (2000, 1800, 1600), 1, 15),
    142: FuelModel("SH2", (1.35, 2.4, 0.75, 0, 3.85), (2000, 0, 1600), 1, 15),
    143: FuelModel("SH3", (0.45, 3, 0, 0, 6.2), (1600, 0, 1400), 2.4, 40),
    144: FuelModel("SH4", (0.85, 1.15, 0.2, 0, 2.55), (2000, 0, 1600), 3, 30),
    145: FuelModel("SH5", (3.6, 2.1, 0, 0, 2.9), (750, 0, 1600), 6, 15),
    146: FuelModel("SH6", (2.9, 1.45, 0, 0, 1.4), (750, 0, 1600), 2, 30),
    147: FuelModel("SH7", (3.5, 5.3, 2.2, 0, 3.4), (750, 0, 1600), 6, 15),
    148: FuelModel("SH8", (2.05, 3.4, 0.85, 0, 4.35), (750, 0, 1600), 3, 40),
    149: FuelModel("SH9", (4.5, 2.45, 0, 1.55, 7), (750, 1800, 1500), 4.4, 40),
    161: FuelModel("TU1", (0.2, 0.9, 1.5, 0.2, 0.9), (2000, 1800, 1600), 0.6, 20),
    162: FuelModel("TU2", (0.95, 1.8, 1.25, 0, 0.2), (2000, 0, 1600), 1, 30),
    163: FuelModel("TU3", (1.1, 0.15, 0.25, 0.65, 1.1), (1800, 1600, 1400), 1.3, 30),
    164: FuelModel("TU4", (4.5, 0, 0, 0, 2), (2300, 0, 2000), 0.5, 12),
    165: FuelModel("TU5", (4, 4, 3, 0, 3), (1500, 0, 750), 1, 25),
    181: FuelModel("TL1", (1, 2.2, 3.6, 0, 0), (2000, 0, 0), 0.2, 30),
    182: FuelModel("TL2", (1.4, 2.3, 2.2, 0, 0), (2000, 0, 0), 0.2, 25),
    183: FuelModel("TL3", (0.5, 2.2, 2.8, 0, 0), (2000, 0, 0), 0.3, 20),
    184: FuelModel("TL4", (0.5, 1.5, 4.2, 0, 0), (2000, 0, 0), 0.4, 25),
    185: FuelModel("TL5", (1.15, 2.5, 4.4, 0, 0), (2000, 0, 0), 0.6, 25),
    186: FuelModel("TL6", (2.4, 1.2, 1.2, 0, 0), (2000, 0, 0), 0.3, 25),
    187: FuelModel("TL7", (0.3, 1.4, 8.1, 0, 0), (2000, 0, 0), 0.4, 25),
    188: FuelModel("TL8", (5.8, 1.4, 1.1, 0, 0), (1800, 0, 0), 0.3, 35),
    189: FuelModel("TL9", (6.65, 3.3, 4.15, 0, 0), (1800, 0, 0), 0.6, 35),
    201: FuelModel("SB1", (1.5, 3, 11, 0, 0), (2000, 0, 0), 1, 25),
    202: FuelModel("SB2", (4.5, 4.25, 4, 0, 0), (2000, 0, 0), 1, 25),
    203: FuelModel("SB3", (5.5, 2.75, 3, 0, 0), (2000, 0, 0), 1.2, 25),
    204: FuelModel("SB4", (5.25, 3.5, 5.25, 0, 0), (2000, 0, 0), 2.7, 25),
}

UNBURNABLE = {90 + kind: f"NB{kind}" for kind in range(1, 10)}
"""Urban land (91), snow (92), farmland (93), water (98), bare ground (99), and local kinds."""
BARE = 99

FIRST_DYNAMIC = 101
"""From this number on, a model's herbs count as dead fuel as they dry out."""

CODES = {name: code for code, name in UNBURNABLE.items()} | {
    model.name: code for code, model in FUEL_MODELS.items()
}
"""Every model's number, by its name."""
KNOWN_CODES = "1 to 13, 91 to 99 for land that cannot burn, and Scott and Burgan's 101 to 204"
