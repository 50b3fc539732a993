"""Small outputs of Enzo and AMReX, with refined patches, and of PLUTO. They hold `mesh_files.rough`."""

import h5py
import numpy as np
from mesh_files import LEFT, RIGHT, rough

ROOT = np.array([6, 8, 4])
#: The level, the first cell and the shape of each patch. The last lies within the first.
PATCHES = [(0, (0, 0, 0), (4, 8, 4)), (0, (4, 0, 0), (2, 8, 4)), (1, (2, 4, 0), (4, 8, 6))]


def _patch(level, first, shape, ghosts=0):
    """Its corners, and its cells' centres as (3, nx, ny, nz)."""
    size = (RIGHT - LEFT) / ROOT / 2**level
    low = LEFT + size * first
    indices = np.indices(np.add(shape, 2 * ghosts)) + 0.5 - ghosts
    return low, low + size * shape, (low + indices.T * size).T


def patch_leaves():
    *coarse, (low, high, fine) = (_patch(*patch) for patch in PATCHES)
    places = np.concatenate([cells.reshape(3, -1).T for *_, cells in coarse])
    covered = np.all((places > low) & (places < high), axis=1)
    return np.concatenate([places[~covered], fine.reshape(3, -1).T])


def _words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def write_enzo(folder, dtype="f8", **settings):
    """Constrained transport, with an adiabatic index of 1.4."""
    folder.mkdir()
    defaults = {
        "InitialTime": 0.5, "TopGridRank": 3, "TopGridDimensions": ROOT, "RefineBy": 2, "Gamma": 1.4,
        "DomainLeftEdge": LEFT, "DomainRightEdge": RIGHT, "LeftFaceBoundaryCondition": (3, 1, 3),
        "ComovingCoordinates": 0, "NumberOfParticles": 0, "HydroMethod": 6, "MultiSpecies": 0,
        "DualEnergyFormalism": 0, "VersionNumber": 2.6, "WriteGhostZones": 0, "NumberOfGhostZones": 3,
        "LengthUnits": 3.0, "DensityUnits": 5.0, "TimeUnits": 2.0,
    }  # fmt: skip
    settings, entries = defaults | settings, []
    (folder / "DD0001").write_text("".join(f"{name} = {_words(value)}\n" for name, value in settings.items()))
    names = ["Density", *(f"{axis}-velocity" for axis in "xyz"), "Bx", "By", "Bz", "TotalEnergy"]
    pointers = ["[1]->NextGridThisLevel = 2", "[1]->NextGridNextLevel = 3", "[3]->NextGridThisLevel = 0"]
    with h5py.File(folder / "DD0001.cpu0000", "w") as file:
        for number, (patch, pointer) in enumerate(zip(PATCHES, pointers, strict=True), 1):
            low, high, cells = _patch(*patch, ghosts=3 * settings["WriteGhostZones"])
            values = rough(*cells)
            values[7] = (values[7] / 0.4 + (values[4:7] ** 2).sum(0) / 2) / values[0]
            values[7] += (values[1:4] ** 2).sum(0) / 2
            for name, field in zip(names, values, strict=True):
                file[f"Grid{number:08d}/{name}"] = field.T.astype(dtype)
            entries.append(
                f"\nGrid = {number}\nGridStartIndex = 3 3 3\nGridEndIndex = {_words(np.add(patch[2], 2))}\n"
                f"GridLeftEdge = {_words(low)}\nGridRightEdge = {_words(high)}\nNumberOfBaryonFields = 8\n"
                f"BaryonFileName = ./DD0001/DD0001.cpu0000\nNumberOfParticles = 0\nPointer: Grid{pointer}\n"
            )
    (folder / "DD0001.hierarchy").write_text("".join(entries))
    return folder / "DD0001"


QUOKKA = ["gasDensity", *(f"{axis}-{name}" for name in ("GasMomentum", "BField") for axis in "xyz")]
QUOKKA.append("gasInternalEnergy")
CASTRO = ["density", "xmom", "ymom", "zmom", "B_x", "B_y", "B_z", "pressure"]


def write_amrex(folder, names=QUOKKA, dtype="<f8", ghosts=0):
    """A plot file of conserved variables."""

    def box(first, shape, ghosts=0):
        corners = np.subtract(first, ghosts), np.add(first, shape) + ghosts - 1, (0, 0, 0)
        return "({})".format(" ".join("({},{},{})".format(*corner) for corner in corners))

    size = np.dtype(dtype).itemsize
    order = _words(np.arange(1, size + 1)[:: -1 if dtype[0] == "<" else 1])
    bits = "64 11 52 0 1 12 0 1023" if size == 8 else "32 8 23 0 1 9 0 127"
    header = ["HyperCLaw-V1.1", 8, *names, 3, 0.5, 1, _words(LEFT), _words(RIGHT), 2]
    header += [f"{box((0, 0, 0), ROOT)} {box((0, 0, 0), 2 * ROOT)}", "1 2"]
    header += [_words((RIGHT - LEFT) / ROOT), _words((RIGHT - LEFT) / ROOT / 2), 0, 0]
    for level in range(2):
        (place := folder / f"Level_{level}").mkdir(parents=True)
        patches, content, offsets = [patch for patch in PATCHES if patch[0] == level], b"", []
        header += [f"{level} {len(patches)} 0.5", 1]
        for patch in patches:
            low, high, cells = _patch(*patch, ghosts)
            header += map(_words, zip(low, high, strict=True))
            values = rough(*cells)
            values[1:4] *= values[0]
            offsets.append(f"FabOnDisk: Cell_D_00000 {len(content)}")
            content += f"FAB ((8, ({bits})),({size}, ({order}))){box(*patch[1:], ghosts)} 8\n".encode()
            content += values.transpose(0, 3, 2, 1).astype(dtype).tobytes()
        header.append(f"Level_{level}/Cell")
        boxes = [box(*patch[1:]) for patch in patches]
        lines = [1, 1, 8, ghosts, f"({len(patches)} 0", *boxes, ")", len(patches), *offsets]
        (place / "Cell_H").write_text("".join(f"{line}\n" for line in lines))
        (place / "Cell_D_00000").write_bytes(content)
    (folder / "Header").write_text("".join(f"{line}\n" for line in header))
    return folder


PLUTO = ["rho", "vx1", "vx2", "vx3", "Bx1", "Bx2", "Bx3", "prs"]


def write_pluto(folder, lines, ending, order="little", layout="single_file", geometry="CARTESIAN"):
    """Output 3, with these faces. Returns the file that holds the pressure, and the cells' centres."""
    cells = np.array(np.meshgrid(*[(x[1:] + x[:-1]) / 2 for x in lines], indexing="ij"))
    dtype = {"little": "<", "big": ">"}[order] + ("f8" if ending.startswith("dbl") else "f4")
    fields = dict(zip(PLUTO, rough(*cells).transpose(0, 3, 2, 1).astype(dtype), strict=True))
    path = folder / f"{'data' if layout == 'single_file' else 'prs'}.0003.{ending}"
    if ending.endswith("h5"):
        with h5py.File(path, "w") as file:
            file.create_group("Timestep_3").attrs["Time"] = 0.25
            for name, field in fields.items():
                file[f"Timestep_3/vars/{name}"] = field
            x, y, z = np.meshgrid(*lines, indexing="ij")
            nodes = (x, y, z) if geometry == "CARTESIAN" else (x * np.cos(y), x * np.sin(y), z)
            for axis, values in zip("XYZ", nodes, strict=True):
                file[f"node_coords/{axis}"] = values.T.astype("f4")
        return path, cells.reshape(3, -1).T
    if ending == "dbl":  # the field on the faces comes before the user's own variables
        faces = {
            f"Bx{axis + 1}s": np.zeros(np.add(cells.shape[1:], np.arange(3) == axis), dtype)
            for axis in range(3)
        }
        fields |= faces | {"mine": fields["prs"]}
    if layout == "single_file":
        path.write_bytes(b"".join(field.tobytes() for field in fields.values()))
    else:
        for name, field in fields.items():
            field.tofile(folder / f"{name}.0003.{ending}")
    (folder / f"{ending}.out").write_text(f"3 2.5e-01 1e-4 9 {layout} {order} {' '.join(fields)} \n")
    rows = ["# PLUTO 4.4 Grid File", "# DIMENSIONS: 3", f"# GEOMETRY:   {geometry}"]
    for x in lines:
        rows += [str(len(x) - 1), *(f" {n + 1} {x[n]:.12e} {x[n + 1]:.12e}" for n in range(len(x) - 1))]
    (folder / "grid.out").write_text("\n".join(rows))
    return path, cells.reshape(3, -1).T
