from functools import cache

import numpy as np
import pydicom
from scipy import ndimage

import mfseg
from mfseg.baselines.scenes import PAPER_DISCS, make_disc_layout, make_random_walk

QUICK = {"n_iter": 40, "burn_in": 10}


@cache
def _walk(c2, shape, seed):
    truth = make_disc_layout(shape, PAPER_DISCS[len(c2)])
    return make_random_walk(truth, c2, seed), truth


def walk(c2=(-0.02, -0.16), shape=(256, 256), seed=0):
    """A multifractal scene and its truth."""
    return tuple(array.copy() for array in _walk(c2, shape, seed))


def weave(truth=None, seed=0):
    """An 8-bit image whose classes have horizontal, vertical and no grain, all at one brightness."""
    truth = make_disc_layout((128, 160), [(0.5, 0.45, 0.3)]) if truth is None else truth
    rng = np.random.default_rng(seed)
    grains = [ndimage.gaussian_filter(rng.standard_normal(truth.shape), s) for s in ((0.4, 2), (2, 0.4), 0.8)]
    image = np.choose(truth - 1, [grain / grain.std() for grain in grains])
    return np.clip(128 + 25 * image, 1, 255).astype(np.uint8), truth


def grain(shape, sigma, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), sigma)
    return field / field.std()


def blobs(shape, size, seed=0):
    return 1 + (grain(shape, size, seed + 99) > 0.2).astype(np.uint8)


def painted(truth, seed=0, count=3, radius=3):
    """A few round dabs at random places well inside each class."""
    rng, scribbles = np.random.default_rng(seed), np.zeros_like(truth)
    for label in np.unique(truth):
        centres = np.zeros(truth.shape, bool)
        centres.flat[rng.choice(np.flatnonzero(ndimage.minimum_filter(truth == label, 4 * radius)), count)] = True
        scribbles[ndimage.distance_transform_edt(~centres) <= radius] = label
    return scribbles


def error(labels, truth):
    return mfseg.score(labels, truth).error


def save_dicom(path, pixels, compress=None, **tags):
    dataset = pydicom.Dataset()
    dataset.file_meta = pydicom.dataset.FileMetaDataset()
    dataset.SOPClassUID, dataset.SOPInstanceUID = pydicom.uid.SecondaryCaptureImageStorage, "1.2.3"
    dataset.set_pixel_data(pixels, tags.pop("PhotometricInterpretation", "MONOCHROME2"), 8 * pixels.itemsize)
    for name, value in tags.items():
        setattr(dataset, name, value)
    if compress:
        dataset.compress(compress)
    dataset.save_as(path, enforce_file_format=True)


def square_roi(name, left=0, **more):
    """An ImageJ ROI of 4×4 pixels on the top edge."""
    import roifile

    return roifile.ImagejRoi(roitype=roifile.ROI_TYPE.RECT, name=name, left=left, right=left + 4, bottom=4, **more)


def annotations(*squares):
    """QuPath's GeoJSON for squares of 4×4 pixels on the top edge, each given as its class and its left."""
    features = []
    for name, left in squares:
        ring = [[left, 0], [left + 4, 0], [left + 4, 4], [left, 4], [left, 0]]
        properties = {"objectType": "annotation"}
        if name:
            properties["classification"] = {"name": name, "color": [200, 0, len(name)]}
        features.append(
            {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}, "properties": properties}
        )
    return {"type": "FeatureCollection", "features": features}
