"""Which kernel samples a mesh. Each takes one layer, or the two of a series with their times."""

from collections.abc import Sequence

from cosmito.gas import mesh, solenoidal_kernel
from cosmito.gas.base import Sampler
from cosmito.gas.charts import cell_kernel, flux_kernel
from cosmito.gas.grid import sample_grid
from cosmito.gas.probe import GAS_KERNEL, GasData, Layer
from cosmito.gas.refined import sample_mesh
from cosmito.gas.series_kernel import sample_series
from cosmito.numerics.compiler import specialised


def cell_sampler(layers: Sequence[Layer]) -> Sampler:
    if mesh.has_chart(layers[0]):
        kernels = cell_kernel.sample_charted, cell_kernel.sample_charted_series
    else:
        kernels = sample_mesh if mesh.is_refined(layers[0]) else sample_grid, sample_series
    return Sampler(specialised(kernels[len(layers) - 1], GAS_KERNEL), GasData(*layers))


def face_sampler(layers: Sequence[Layer]) -> Sampler:
    if len(layers[0].numbers) > solenoidal_kernel.FACE_CHART + 1:
        kernels = flux_kernel.sample_charted_faces, flux_kernel.sample_charted_face_series
    else:
        kernels = solenoidal_kernel.sample_faces, solenoidal_kernel.sample_face_series
    return Sampler(specialised(kernels[len(layers) - 1], GAS_KERNEL), GasData(*layers))
