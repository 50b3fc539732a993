"""The articles behind what a run used."""

from collections.abc import Iterable, Mapping
from typing import Any

from cosmito.core.species import ANTIPROTON, Species

_METHOD = "Krumholz, Crocker & Sampson 2022: the method"
_PROCESSES = {
    "ionisation": [
        "Rudd et al. 1992: ionisation by protons",
        "Kim, Santos & Parente 2000: ionisation by leptons",
    ],
    "coulomb": ["Gould 1972: Coulomb losses"],
    "bremsstrahlung": [
        "Blumenthal & Gould 1970: bremsstrahlung",
        "Gould 1969: the screening of bremsstrahlung",
    ],
    "inverse_compton": ["Jones 1968: inverse Compton scattering"],
    "annihilation": ["Dirac 1930: annihilation in flight", "Ore & Powell 1949: the continuum of positronium"],
}
_PROTONS = [
    "Kafexhiu et al. 2014, PRD 90, 123014: proton collisions and their photons",
    "Dermer 1986: charged pions",
    "Kelner et al. 2006: the decays of pions and muons",
]
_AAFRAG = ["Koldobskiy et al. 2021; Kachelriess et al. 2023: AAfrag's leptons and neutrinos"]
_NUCLEI = [
    "Tripathi, Cucinotta & Wilson 1999: the destruction of nuclei",
    "Evoli, Aloisio & Blasi 2019, PRD 99, 103023: fragmentation on hydrogen",
    "Ferrando et al. 1988: fragmentation on helium",
]
_ANTIPROTONS = [
    "Winkler 2017, JCAP 02, 048: the production of antiprotons",
    "Korsmeier, Donato & Di Mauro 2018, PRD 97, 103019: antiprotons from nuclei",
    "Tan & Ng 1983: the collisions of antiprotons",
]
_GALAXY = ["McMillan 2017: the Galaxy's neutral gas", "Cordes et al. 1991: the Galaxy's ionised gas"]
_JF12 = "Jansson & Farrar 2012, ApJ 757, 14 and 761, L11: the Galactic field"
#: By the start of the field's name.
_FIELDS = {
    "JF12": [_JF12, "Kleimann et al. 2019, ApJ 877, 76: the solenoidal form of that field"],
    "UF23": [
        "Unger & Farrar 2024, ApJ 970, 95: the Galactic field",
        "Planck Intermediate Results XLII 2016: its random part",
    ],
    "": [_JF12, "Terral & Ferrière 2017: the shape of the halo's field"],
}


def citations(configuration: Mapping[str, Any], species: Iterable[Species]) -> list[str]:
    processes = {each["type"]: each for each in configuration["processes"]}
    kinds, gas, transport = set(species), configuration["gas"], configuration["transport"]
    hadrons, nuclei = any(kind.mass_number for kind in kinds), any(kind.mass_number > 1 for kind in kinds)
    nuclear = processes.get("nuclear") if hadrons else None
    found = [_METHOD, *(entry for name in processes for entry in _PROCESSES.get(name, ()))]
    if nuclear:
        found += _PROTONS + _AAFRAG * (nuclear.get("leptons") == "aafrag")
        found += _NUCLEI * nuclei + _ANTIPROTONS * (ANTIPROTON in kinds)
    if gas["type"] == "disc_galaxy":
        found += _GALAXY + _FIELDS[gas.get("field", "")[:4]]
    shapes = [source.get("position") for source in configuration["sources"]]
    galactic, slowed = transport["type"] == "galactic", bool({"ionisation", "coulomb"} & processes.keys())
    others = {
        "Barkas 1963: the effective charge of nuclei": nuclei and slowed,
        "Case & Bhattacharya 1998: the Galaxy's supernovae": any(
            isinstance(each, Mapping) and each.get("type") == "galactic_supernovae" for each in shapes
        ),
        "Génolini et al. 2019, PRD 99, 123028: the form of the diffusion coefficient": galactic,
        "Seo & Ptuskin 1994: reacceleration": galactic and float(transport["alfven_speed"].split()[0]) > 0,
        "Armillotta, Ostriker & Jiang 2021: self-confinement": transport["type"] == "self_confinement",
        "Skilling 1971; Isenberg 1997: focused transport": "pitch_angles" in configuration,
        "Jokipii, Levy & Hubbard 1977: drifts": "drifts" in configuration,
    }
    return found + [entry for entry, used in others.items() if used]
