"""Source maps as NIfTI images."""

import gzip
from pathlib import Path

import nibabel
import numpy as np

from bids_psyclass.arrays import FloatArray

#: The fsaverage template lies in this space, which is close to MNI152 but not the same.
SPACE = "MNI305"
METHOD = {"Method": "eLORETA on a four-sphere head, stretched to the fsaverage template", "SpatialReference": SPACE}


def image_bytes(positions_mm: FloatArray, spacing_mm: float, values: FloatArray, outside: float = 0.0) -> bytes:
    """Make a compressed image of values on a regular grid; `values` has shape (n_positions,) or (n_positions, n)."""
    corner = positions_mm.min(axis=0) - spacing_mm
    voxels = np.round((positions_mm - corner) / spacing_mm).astype(int)
    volume = np.full((*(voxels.max(axis=0) + 2), *values.shape[1:]), outside, np.float32)
    volume[tuple(voxels.T)] = values
    affine = np.diag([spacing_mm] * 3 + [1.0])
    affine[:3, 3] = corner
    image = nibabel.Nifti1Image(volume, affine)
    # The code `mni` would claim MNI152.
    image.set_sform(affine, "aligned")
    image.set_qform(affine, "aligned")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"{SPACE} (fsaverage)"
    return gzip.compress(image.to_bytes(), mtime=0)


def read_image(path: Path) -> tuple[FloatArray, FloatArray]:
    """Read the values and the affine."""
    image = nibabel.Nifti1Image.from_bytes(gzip.decompress(path.read_bytes()))
    return image.get_fdata(), image.affine
